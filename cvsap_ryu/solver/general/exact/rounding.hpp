// Trees near a subproblem's LP solution.
#pragma once

#include "general/exact/flow_model.hpp"
#include "general/heuristic/anneal.hpp"
#include "general/heuristic/construct.hpp"

namespace cvsap::flow {

// An LP solution, without what only the LP needs.
struct LpSolution {
    explicit LpSolution(const Subproblem &subproblem) : in_use(subproblem.in_use) {
        for (const Column &column : subproblem.columns) {
            if (column.value < 0.01) continue;
            columns.push_back({column.member, column.hub, column.cost, column.path, column.value});
            path_cost += column.value * column.cost;
        }
        for (const Row &row : subproblem.rows)
            if (row.constraint->pool != kNone) tolls += row.dual;
    }

    Floats in_use;
    std::vector<Column> columns;
    double path_cost = 0, tolls = 0;
};

struct Rounding {
    double noise;  // How much the order of the sites, and of the columns, is blurred.
    int sweeps;    // Steps of annealing for each terminal.
    double heat;
};

// The fullest columns first, of about as many sites as the LP opens.
inline std::vector<const Column *> preferred_parents(const Network &network,
                                                     const LpSolution &solution, double noise,
                                                     Random &random) {
    std::vector<Label> sites, columns;
    double total = 0;
    for (int site = network.terminal_count; site < network.root; ++site) {
        total += solution.in_use[site];
        sites.push_back({solution.in_use[site] * (1 - noise * random.unit()), site});
    }
    std::sort(sites.begin(), sites.end());  // Labels sort from the largest key down.
    std::vector<char> is_shut(network.member_count(), false);
    for (size_t rank = total + 0.7; rank < sites.size(); ++rank) is_shut[sites[rank].node] = true;
    for (int index = 0; index < int(solution.columns.size()); ++index) {
        const Column &column = solution.columns[index];
        const double fullness = column.value * (1 - noise / 2 * random.unit());
        if (!is_shut[column.member]) columns.push_back({fullness, index});
    }
    std::sort(columns.begin(), columns.end());
    std::vector<const Column *> preferred;
    for (const Label &label : columns) preferred.push_back(&solution.columns[label.node]);
    return preferred;
}

// Anneals from the parents that the LP prefers. The tree is empty unless it is feasible and within
// the cutoff.
inline Annealed round_off(Distances &distances, const LpSolution &solution,
                          const Rounding &rounding, double cutoff, Random &random,
                          const Limit &limit) {
    constexpr double kCrowded = 0.02;
    const Network &network = distances.network;
    const auto preferred = preferred_parents(network, solution, rounding.noise, random);
    Ints members, hubs;
    for (const Column *choice : preferred)
        members.push_back(choice->member), hubs.push_back(choice->hub);
    Ints parent = assign_parents(distances, span_of(members), span_of(hubs));

    // Annealing is several times as fast without routes, which pays unless links are crowded.
    Schedule schedule{int64_t(rounding.sweeps) * network.terminal_count, rounding.heat};
    if (solution.tolls <= kCrowded * solution.path_cost * 2 * random.unit()) {
        const Annealed unrouted = anneal(distances, parent, nullptr, schedule, random, limit);
        if (unrouted.cost > cutoff || unrouted.cost == kInfinity) return {};
        parent = unrouted.tree.parent;
        schedule.steps /= 8;
    }
    Router router(distances, random);
    for (const Column *choice : preferred)
        if (parent[choice->member] == choice->hub && router.route[choice->member].empty())
            router.route[choice->member] = choice->path;
    router.route_all(parent, limit);
    Annealed routed = anneal(distances, parent, &router, schedule, random, limit);
    return routed.cost <= cutoff ? routed : Annealed{};
}

}  // namespace cvsap::flow
