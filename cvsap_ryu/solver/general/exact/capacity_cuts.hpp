// Rounded capacity cuts for the model on virtual arcs.
//
// Each terminal of a set emits a stream, and an open site of capacity c takes at most c - 1 away.
// So: the arcs that leave - 1 + sum((c - 1) * open) >= terminals - 1, which mixed-integer rounding
// makes stronger. With the root in the set, its capacity stands in for the 1 on the right.
#pragma once

#include <cmath>
#include <map>
#include <set>

#include "core/graph.hpp"
#include "core/random.hpp"

namespace cvsap {

// Looks for sets of hubs by local search. The best terminals to go with them are found exactly.
class CapacityCutSearch {
public:
    // The graph is an LP solution on members. `absorbs` is each hub's capacity, less one for a
    // site; only the sites that are open to some degree count.
    CapacityCutSearch(const Graph &graph, int terminal_count, const int *absorbs, int divisor)
        : graph_(graph),
          terminal_count_(terminal_count),
          root_(graph.node_count - 1),
          absorbs_(absorbs),
          divisor_(divisor),
          unit_(1.0 / divisor),
          open_(graph.node_count, 0),
          into_set_(graph.node_count, 0),
          inside_(graph.node_count, false),
          is_flipped_(inside_),
          is_near_(inside_),
          ties_(graph.node_count),
          attraction_(graph.node_count, 0),
          weighted_open_(divisor, 0),
          partly_gained_(divisor, 0),
          place_(terminal_count) {
        for (int arc = 0; arc < graph.arc_count(); ++arc)
            open_[graph.tail[arc]] += graph.weight[arc];
        for (int hub = terminal_count; hub <= root_; ++hub)
            if (hub == root_ || open_[hub] > kTiny) hubs_.push_back(hub);
        for (int arc = 0; arc < graph.arc_count(); ++arc) {
            const int tail = graph.tail[arc], head = graph.head[arc];
            if (tail >= terminal_count) {
                ties_[tail].push_back({graph.weight[arc], head});
                ties_[head].push_back({graph.weight[arc], tail});
                continue;
            }
            for (int other : graph.out[tail])
                if (other != arc)
                    ties_[head].push_back(
                        {std::min(graph.weight[arc], graph.weight[other]), graph.head[other]});
        }
        for (auto &ties : ties_) {
            std::map<int, double> merged;
            for (const auto &[strength, other] : ties) merged[other] += strength;
            ties.clear();
            for (const auto &[other, strength] : merged) ties.push_back({strength, other});
        }
    }

    // Grows a set from a hub along its strongest ties, and polishes the best stage. Then it does
    // the same with the hubs that a set leaves out, which limits the sites that a region may open.
    std::vector<Ints> run(double least_violation, Random &random, const Limit &limit) {
        constexpr double kSeeding = 2;
        std::set<Ints> found;
        for (int side = 0; side < 2; ++side) {
            for (int seed : hubs_) {
                if (limit.reached()) break;
                if (seed != root_ && random.unit() > kSeeding * open_[seed]) continue;
                grow(seed, 4 * std::pow(hubs_.size(), random.unit()), random);
                const Choice choice = polish();
                if (choice.violation > least_violation) found.insert(members(choice));
                while (!flipped_.empty()) flip(flipped_.back());
                for (int hub : near_) is_near_[hub] = false;
                near_.clear();
            }
            for (int hub : hubs_) toggle(hub);
        }
        return {found.begin(), found.end()};
    }

private:
    static constexpr double kTiny = 1e-6, kWorthPolishing = -0.4;
    struct Choice {
        double violation = -kInfinity;
        int terminals = 0;
    };

    void grow(int seed, size_t most, Random &random) {
        size_t best_size = 1;
        double best = -kInfinity;
        for (int next = seed; next != kNone && flipped_.size() < most;) {
            flip(next);
            const double violation = evaluate(best).violation;
            if (violation > best + kTiny) best = violation, best_size = flipped_.size();
            double strongest = kTiny;
            next = kNone;
            for (int hub : near_) {
                if (is_flipped_[hub]) continue;
                const double pull = attraction_[hub] / (hub == root_ ? 1 : open_[hub] + 0.2);
                if (1.5 * pull <= strongest) continue;
                const double blurred = pull * (1 + 0.5 * random.unit());
                if (blurred > strongest) strongest = blurred, next = hub;
            }
        }
        while (flipped_.size() > best_size) flip(flipped_.back());
    }

    Choice polish() {
        Choice best = evaluate(-kInfinity);
        for (bool improved = best.violation > kWorthPolishing; improved;) {
            improved = false;
            for (size_t index = 0; index < near_.size(); ++index) {
                const int hub = near_[index];
                if (!is_flipped_[hub] && attraction_[hub] < kTiny) continue;
                toggle(hub);
                const Choice rival = evaluate(best.violation + 1e-3);
                toggle(hub);
                if (rival.violation > best.violation + 1e-3)
                    flip(hub), best = rival, improved = true;
            }
        }
        return best;
    }

    // Toggles the hub, and keeps track of the region that has been toggled.
    void flip(int hub) {
        toggle(hub);
        const double sign = (is_flipped_[hub] = !is_flipped_[hub]) ? 1 : -1;
        if (is_flipped_[hub]) flipped_.push_back(hub);
        else flipped_.erase(std::find(flipped_.rbegin(), flipped_.rend(), hub).base() - 1);
        for (const auto &[strength, other] : ties_[hub]) {
            attraction_[other] += sign * strength;
            if (!is_near_[other]) is_near_[other] = true, near_.push_back(other);
        }
    }

    void toggle(int hub) {
        const double sign = (inside_[hub] = !inside_[hub]) ? 1 : -1;
        site_outflow_ += sign * (open_[hub] - into_set_[hub]);
        for (int arc : graph_.in[hub]) {
            const int child = graph_.tail[arc];
            if (child < terminal_count_) count_terminal(child, -1);
            into_set_[child] += sign * graph_.weight[arc];
            if (child < terminal_count_) count_terminal(child, 1);
            else if (inside_[child]) site_outflow_ -= sign * graph_.weight[arc];
        }
        if (hub == root_) return;
        for (int rest = 1; rest < divisor_; ++rest)
            weighted_open_[rest] +=
                sign * open_[hub] *
                (rest * (absorbs_[hub] / divisor_) + std::min(rest, absorbs_[hub] % divisor_));
    }

    // As if each remainder could have the terminals that suit it best. That needs no sorting.
    double most_violation() const {
        const bool rooted = inside_[root_];
        const int demand = wholly_inside_ - (rooted ? absorbs_[root_] : 1);
        double most = -kInfinity;
        for (int rest = 1; rest < divisor_; ++rest)
            most = std::max(most, rest * unit_ * (demand + divisor_ - rest) + partly_gained_[rest] -
                                      weighted_open_[rest]);
        return most - site_outflow_ + !rooted;
    }

    void count_terminal(int terminal, int sign) {
        const double outside = 1 - into_set_[terminal];
        if (outside < kTiny) wholly_inside_ += sign;
        if (outside < kTiny || outside > 1 - kTiny) return;
        for (int rest = divisor_ - 1; rest > 0 && rest * unit_ > outside; --rest)
            partly_gained_[rest] += sign * (rest * unit_ - outside);
        if (sign > 0) {
            place_[terminal] = partly_inside_.size();
            partly_inside_.push_back(terminal);
        } else {
            place_[partly_inside_.back()] = place_[terminal];
            partly_inside_[place_[terminal]] = partly_inside_.back();
            partly_inside_.pop_back();
        }
    }

    // It may return nothing if the violation is at most `rival`.
    Choice evaluate(double rival) {
        if (most_violation() <= rival) return {};
        shares_.clear();
        for (int terminal : partly_inside_) shares_.push_back(-into_set_[terminal]);
        std::sort(shares_.begin(), shares_.end());
        const bool rooted = inside_[root_];
        Choice best;
        double outflow = site_outflow_ - !rooted;
        for (int extra = 0;; outflow += 1 + shares_[extra++]) {
            const int demand = wholly_inside_ + extra - (rooted ? absorbs_[root_] : 1);
            if (const int rest = demand % divisor_; rest > 0) {
                const double violation =
                    rest * (demand / divisor_ + 1) - weighted_open_[rest] - outflow;
                if (violation > best.violation) best = {violation, wholly_inside_ + extra};
            }
            if (extra == int(shares_.size())) return best;
        }
    }

    Ints members(Choice choice) const {
        Ints chosen(terminal_count_);
        std::iota(chosen.begin(), chosen.end(), 0);
        std::nth_element(chosen.begin(), chosen.begin() + choice.terminals - 1, chosen.end(),
                         [&](int one, int other) { return into_set_[one] > into_set_[other]; });
        chosen.resize(choice.terminals);
        for (int hub : hubs_)
            if (inside_[hub]) chosen.push_back(hub);
        std::sort(chosen.begin(), chosen.end());
        return chosen;
    }

    const Graph &graph_;
    const int terminal_count_, root_;
    const int *absorbs_;
    const int divisor_;
    const double unit_;
    Reals open_, into_set_;
    std::vector<char> inside_, is_flipped_, is_near_;
    std::vector<std::vector<Label>> ties_;
    Reals attraction_;
    Reals weighted_open_;  // For each remainder, the set's sites with their rounded coefficients.
    Reals partly_gained_;  // And what the terminals that are partly inside can add at most.
    Ints place_, hubs_, flipped_, near_, partly_inside_;
    Reals shares_;
    int wholly_inside_ = 0;
    double site_outflow_ = 0;
};

}  // namespace cvsap
