// Rows that a subproblem's LP solution breaks, and that every tree without idle sites respects.
#pragma once

#include "general/exact/capacity_cuts.hpp"
#include "general/exact/connectivity_cuts.hpp"
#include "general/exact/flow_model.hpp"

namespace cvsap::flow {

class Separation {
public:
    Separation(const FlowModel &model, Subproblem &subproblem)
        : model_(model),
          network_(model.network),
          subproblem_(subproblem),
          graph_(solution(subproblem)),
          support_(support_of(graph_)) {
        for (size_t index = network_.root; index < subproblem.rows.size(); ++index) {
            Row &row = subproblem.rows[index];
            row.idle_rounds = row.dual > 0 || row.is_lasting ? 0 : row.idle_rounds + 1;
        }
        constexpr int kPatience = 2;
        erase_where(subproblem.rows, [&](const Row &row) { return row.idle_rounds > kPatience; });
        for (const Row &row : subproblem.rows) known_.insert(fingerprint(*row.constraint));
    }

    // A pool carries no more than its capacity, and a site that is partly open gets that share.
    void add_link_rows() {
        std::map<std::pair<int, int>, double> loads;
        for (const Column &column : subproblem_.columns)
            if (column.value > 0)
                for (int arc : column.path) {
                    const int pool = network_.pool[arc];
                    loads[{pool, kNone}] += column.value;
                    if (network_.pool_capacity[pool] < network_.capacity[column.hub] &&
                        column.hub != network_.root)
                        loads[{pool, column.hub}] += column.value;
                }
        for (const auto &[place, load] : loads) {
            const auto [pool, hub] = place;
            const double most = network_.pool_capacity[pool];
            if (hub == kNone && load > most + 1e-3) add({{}, -1, kNone, pool, {}, -most});
            if (hub != kNone && load > most * subproblem_.in_use[hub] + kLeastViolation)
                add({{}, -1, hub, pool, {{hub, most}}, 0});
        }
    }

    // A site has two children, and two members are not each other's parents.
    void add_degree_rows() {
        for (int site = network_.terminal_count; site < network_.root; ++site) {
            double children = 0;
            std::map<int, double> joined;
            for (int arc : support_.in[site])
                children += support_.weight[arc],
                    joined[support_.tail[arc]] += support_.weight[arc];
            for (int arc : support_.out[site]) joined[support_.head[arc]] += support_.weight[arc];
            if (children < 2 * subproblem_.in_use[site] - kLeastViolation)
                add({{}, 1, site, kNone, {{site, -2}}, 0});
            for (const auto &[other, share] : joined)
                if (other != network_.root && share > subproblem_.in_use[site] + kLeastViolation)
                    add(connectivity(other, {std::min(site, other), std::max(site, other)}));
        }
    }

    void add_connectivity_rows(const Limit &limit) {
        Ints sources;
        Reals demands;
        for (int site = network_.terminal_count; site < network_.root; ++site)
            if (subproblem_.in_use[site] > 0.1)
                sources.push_back(site), demands.push_back(subproblem_.in_use[site] - 0.05);
        // A terminal with one parent is as well connected as that parent.
        const auto is_whole = [&](int arc) { return support_.weight[arc] > 0.98; };
        for (int terminal = 0; terminal < network_.terminal_count; ++terminal) {
            const Span arcs = support_.out[terminal];
            if (model_.supply[terminal] == 0 && std::none_of(arcs.begin(), arcs.end(), is_whole))
                sources.push_back(terminal), demands.push_back(0.95);
        }
        for (SourceSet &cut :
             connectivity_cuts(graph_, network_.root, span_of(sources), demands.data(), limit))
            add(connectivity(cut.source, std::move(cut.nodes)));
    }

    // Rounding is by the capacities that the sites in use mostly have.
    void add_capacity_rows(Random &random, const Limit &limit) {
        Ints absorbs = network_.capacity;
        std::map<int, double> use;
        double total = 0;
        for (int site = network_.terminal_count; site < network_.root; ++site) {
            absorbs[site] = std::max(absorbs[site] - 1, 0);
            if (absorbs[site] < 2 || absorbs[site] > kLargestDivisor) continue;
            use[absorbs[site]] += subproblem_.in_use[site];
            total += subproblem_.in_use[site];
        }
        IdleNodes idle(graph_, support_, network_.root);
        for (const auto &[divisor, share] : use) {
            if (share <= std::max(total / 5, kLeastViolation)) continue;
            CapacityCutSearch search(support_, network_.terminal_count, absorbs.data(), divisor);
            for (Ints &set : search.run(kLeastRoundedViolation, random, limit)) {
                idle.absorb_into(set);
                add(rounded(std::move(set), absorbs, divisor));
            }
        }
    }

private:
    static constexpr double kLeastViolation = 0.02;
    static constexpr double kLeastRoundedViolation = 0.05;
    static constexpr double kNoise = 1e-3;
    static constexpr int kLargestDivisor = 64;

    Graph solution(const Subproblem &subproblem) const {
        Ints members, hubs;
        Reals values;
        for (const Column &column : subproblem.columns) {
            members.push_back(column.member);
            hubs.push_back(column.hub);
            values.push_back(column.value > kNoise ? column.value : 0);
        }
        return Graph(network_.member_count(), members, hubs, values);
    }

    Constraint connectivity(int source, Ints set) const {
        if (!network_.is_site(source)) return {std::move(set), 0, kNone, kNone, {}, 1};
        return {std::move(set), 0, kNone, kNone, {{source, -1}}, 0};
    }

    // Each terminal of the set emits a stream, and an open site takes at most `absorbs` away. The
    // root takes its capacity; without it, one stream leaves anyway. This is that count after
    // mixed-integer rounding.
    Constraint rounded(Ints set, const Ints &absorbs, int divisor) const {
        const bool rooted = std::count(set.begin(), set.end(), network_.root);
        int demand = rooted ? -absorbs[network_.root] : -1;
        for (int member : set) demand += member < network_.terminal_count;
        const int rest = demand % divisor;
        Constraint constraint{std::move(set), 0,  kNone,
                  kNone,          {}, double(rest * (demand / divisor + 1) + !rooted)};
        for (int site : constraint.set)
            if (network_.is_site(site))
                constraint.terms.push_back({site, double(rest * (absorbs[site] / divisor) +
                                                   std::min(rest, absorbs[site] % divisor))});
        return constraint;
    }

    // A hash of the constraint. A collision only loses a cut.
    static uint64_t fingerprint(const Constraint &constraint) {
        const auto mixed = [](uint64_t value) { return uint64_t(Random(value).unit() * 0x1p53); };
        uint64_t print =
            mixed((uint64_t(constraint.hub) << 32) + constraint.pool * 4 + constraint.sign) +
            int64_t(constraint.least);
        for (int member : constraint.set) print += mixed(member);
        for (const Term &term : constraint.terms) print += 3 * mixed(term.site);
        return print;
    }

    void add(Constraint constraint) {
        if (known_.insert(fingerprint(constraint)).second)
            subproblem_.add_row(std::move(constraint));
    }

    const FlowModel &model_;
    const Network &network_;
    Subproblem &subproblem_;
    const Graph graph_, support_;
    std::set<uint64_t> known_;
};

}  // namespace cvsap::flow
