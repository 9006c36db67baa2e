// How a subproblem is split in two.
#pragma once

#include <array>
#include <cmath>
#include <mutex>

#include "general/exact/flow_model.hpp"
#include "general/exact/regions.hpp"

namespace cvsap::flow {

// A branching decision. It has an up branch and a down branch.
struct Split {
    enum Kind { kCount, kSite, kPair, kRoute } kind;
    double value;         // In the LP, between two whole numbers.
    int subject = kNone;  // The index of its pseudocosts.
    int member = kNone, hub = kNone;
    Ints items = {};  // The sites that are counted, or the arcs that the upper side bans.

    double shift(bool up) const {
        return up ? std::ceil(value) - value : value - std::floor(value);
    }

    void apply(const Network &network, Subproblem &subproblem, bool up) const {
        if (kind == kCount) {
            Constraint constraint{{},    0,  kNone,
                                  kNone, {}, up ? std::ceil(value) : -std::floor(value)};
            for (int site : items) constraint.terms.push_back({site, up ? 1.0 : -1.0});
            subproblem.add_row(std::move(constraint), true);
        } else if (kind == kSite) {
            subproblem.use[member] = up ? Use::kOpen : Use::kClosed;
            subproblem.in_use[member] = up;
        } else if (kind == kPair && !up) {
            subproblem.pairs.remove(member, hub);
        } else if (kind == kPair) {
            for (int other = network.terminal_count; other <= network.root; ++other)
                if (other != hub) subproblem.pairs.remove(member, other);
            for (int end : {member, hub})
                if (subproblem.use[end] == Use::kFree) subproblem.use[end] = Use::kOpen;
        } else {
            // A path leaves a node by one arc at most, so one side or the other allows it.
            for (int arc : network.graph.out[network.graph.tail[items[0]]])
                if (up == (arc == items[0])) subproblem.bans.push_back({member, arc});
        }
        erase_where(subproblem.columns,
                    [&](const Column &column) { return !subproblem.allows(column); });
    }
};

// Learns how much the bound gains from the splits on each member: its pseudo-costs.
class PseudocostBranching {
public:
    explicit PseudocostBranching(const Distances &distances)
        : network_(distances.network),
          regions_(distances),
          gains_(network_.root + regions_.count()) {}

    void learn(const Split &split, bool up, double gain) {
        if (split.kind == Split::kRoute || !std::isfinite(gain)) return;
        const std::lock_guard lock(mutex_);
        const double rate = std::max(gain, 0.0) / split.shift(up);
        gains_[split.subject][up].add(rate);
        usual_[split.kind][up].add(rate);
    }

    // The most promising first. Empty if the LP solution is whole.
    std::vector<Split> candidates(const Subproblem &subproblem) const {
        std::vector<Split> found;
        add_regions(subproblem, found);
        if (found.empty()) add_pairs(subproblem, found);
        if (found.empty()) add_routes(subproblem, found);
        std::vector<Label> order;
        for (const Split &split : found) order.push_back({score(split), int(order.size())});
        std::stable_sort(order.begin(), order.end());
        std::vector<Split> sorted;
        for (const Label &label : order) sorted.push_back(std::move(found[label.node]));
        return sorted;
    }

    bool knows(const Split &split) const {
        if (split.kind == Split::kRoute) return true;
        const std::lock_guard lock(mutex_);
        return std::min(gains_[split.subject][0].count, gains_[split.subject][1].count) > 0;
    }

    double score(const Split &split) const {
        double product = split.shift(false) * split.shift(true);
        if (split.kind == Split::kRoute) return product;
        const std::lock_guard lock(mutex_);
        for (bool up : {false, true}) {
            const Mean &own = gains_[split.subject][up], &all = usual_[split.kind][up];
            const double usual = all.sum > 0 ? all.sum / all.count : 1;
            product *= (own.sum + kPrior * usual) / (own.count + kPrior);
        }
        return product;
    }

private:
    // The weight of the usual gain, beside each gain that a subject has shown.
    static constexpr double kPrior = 0.3;

    struct Mean {
        double sum = 0;
        int count = 0;
        void add(double value) { sum += value, ++count; }
    };

    static bool is_fractional(double value) { return std::abs(value - std::round(value)) > 0.03; }

    void add_regions(const Subproblem &subproblem, std::vector<Split> &found) const {
        Reals open(regions_.count(), 0);
        Ints undecided(regions_.count(), 0);
        for (int region = 0; region < regions_.count(); ++region) {
            const int site = network_.terminal_count + region, parent = regions_.parent[region];
            if (site < network_.root && subproblem.use[site] != Use::kClosed) {
                open[region] = subproblem.use[site] == Use::kOpen ? 1 : subproblem.in_use[site];
                undecided[region] = is_fractional(open[region]);
                if (undecided[region])
                    found.push_back({Split::kSite, open[region], network_.root + region, site});
            }
            if (parent != kNone)
                open[parent] += open[region], undecided[parent] += undecided[region];
        }
        for (int region = network_.hub_count() - 1; region < regions_.count(); ++region) {
            const int parent = regions_.parent[region];
            if (undecided[region] < 1 || std::abs(open[region] - std::round(open[region])) < 0.1)
                continue;
            // Prefer the enclosing region where it opens about as many sites.
            if (parent != kNone && open[parent] < open[region] + 0.03) continue;
            Split split{Split::kCount, open[region], network_.root + region,
                        kNone,         kNone,        regions_.sites(region)};
            if (is_made(subproblem, split)) continue;
            // The total of open sites comes first: the LP tends to pay for a fraction of one.
            if (parent == kNone) found.clear();
            found.push_back(std::move(split));
        }
    }

    // A solution that is not quite feasible may seem to call for a split that was made already.
    static bool is_made(const Subproblem &subproblem, const Split &split) {
        return std::any_of(subproblem.rows.begin(), subproblem.rows.end(), [&](const Row &row) {
            const Constraint &constraint = *row.constraint;
            return constraint.set.empty() && constraint.sign == 0 &&
                   constraint.terms.size() == split.items.size() &&
                   constraint.terms[0].site == split.items[0] &&
                   (constraint.least >= split.value ||
                    (constraint.least <= 0 && -constraint.least <= split.value));
        });
    }

    void add_pairs(const Subproblem &subproblem, std::vector<Split> &found) const {
        std::map<std::pair<int, int>, double> shares;
        for (const Column &column : subproblem.columns)
            if (column.value > 0) shares[{column.member, column.hub}] += column.value;
        std::vector<Split> best(network_.root, {Split::kPair, 0});
        for (const auto &[pair, share] : shares)
            if (std::abs(share - 0.5) < std::abs(best[pair.first].value - 0.5))
                best[pair.first] = {Split::kPair, share, pair.first, pair.first, pair.second};
        for (const Split &split : best)
            if (is_fractional(split.value) && !is_only_choice(subproblem, split))
                found.push_back(split);
    }

    bool is_only_choice(const Subproblem &subproblem, const Split &split) const {
        for (int hub = network_.terminal_count; hub <= network_.root; ++hub)
            if (hub != split.hub && subproblem.pairs.has(split.member, hub)) return false;
        return subproblem.use[split.member] == Use::kOpen;
    }

    // Where the two fullest paths of a member diverge (Barnhart, Hane and Vance).
    void add_routes(const Subproblem &subproblem, std::vector<Split> &found) const {
        std::vector<const Column *> used, fullest(network_.root, nullptr);
        for (const Column &column : subproblem.columns)
            if (column.value > 0.03) used.push_back(&column);
        std::stable_sort(used.begin(), used.end(),
                         [](auto *one, auto *other) { return one->value > other->value; });
        for (const Column *column : used) {
            const Column *&first = fullest[column->member];
            if (!first) first = column;
            const auto [one, other] = std::mismatch(first->path.begin(), first->path.end(),
                                                    column->path.begin(), column->path.end());
            if (one != first->path.end() && other != column->path.end())
                found.push_back({Split::kRoute,
                                 std::min(first->value, 0.99f),
                                 kNone,
                                 column->member,
                                 kNone,
                                 {*other}});
        }
    }

    const Network &network_;
    const Regions regions_;
    mutable std::mutex mutex_;
    std::vector<std::array<Mean, 2>> gains_;
    Mean usual_[3][2];
};

}  // namespace cvsap::flow
