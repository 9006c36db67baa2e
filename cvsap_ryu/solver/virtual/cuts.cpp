// The kernels that separate cuts for SCIP.
#include "bindings/kernel.hpp"
#include "general/exact/capacity_cuts.hpp"
#include "general/exact/connectivity_cuts.hpp"

using namespace cvsap;

// Returns each set's source, and the sets. The graph's weights are the LP's values.
CVSAP_KERNEL(connectivity_cuts,
             (const Graph &graph, int sink, const Ints &sources, const Reals &demands,
              const Limit &limit),
             Ints, Lists) {
    Ints owners;
    Lists sets;
    for (SourceSet &cut : connectivity_cuts(graph, sink, span_of(sources), demands.data(), limit)) {
        owners.push_back(cut.source);
        sets.push_back(std::move(cut.nodes));
    }
    return {owners, sets};
}

// Returns sets of members. The graph is as for `connectivity_cuts`.
CVSAP_KERNEL(capacity_cuts,
             (const Graph &graph, int terminal_count, const Ints &absorbs, int divisor,
              double least_violation, uint64_t seed, const Limit &limit),
             Lists) {
    const Graph support = support_of(graph);
    Random random(seed);
    CapacityCutSearch search(support, terminal_count, absorbs.data(), divisor);
    Lists sets = search.run(least_violation, random, limit);
    IdleNodes idle(graph, support, graph.node_count - 1);
    for (Ints &set : sets) idle.absorb_into(set);
    return sets;
}

// For each node set, the arcs that leave it, or else those within it.
CVSAP_KERNEL(arcs_of_sets, (const Graph &graph, const Lists &sets, const Ints &leaving), Lists) {
    Lists arcs(sets.size());
    std::vector<char> inside(graph.node_count, false);
    for (size_t index = 0; index < sets.size(); ++index) {
        for (int node : sets[index]) inside[node] = true;
        for (int node : sets[index])
            for (int arc : graph.out[node])
                if (inside[graph.head[arc]] != leaving[index]) arcs[index].push_back(arc);
        for (int node : sets[index]) inside[node] = false;
    }
    return arcs;
}
