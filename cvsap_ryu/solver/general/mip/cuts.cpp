// Separates connectivity cuts for SCIP.
#include "bindings/kernel.hpp"
#include "general/exact/connectivity_cuts.hpp"

using namespace cvsap;

// Like `min_cuts`, but it picks few cuts, and shapes them to have few arcs of any weight. For each
// it returns the source, and the arcs that leave its set.
CVSAP_KERNEL(connectivity_cuts,
             (const Graph &graph, int sink, const Ints &sources, const Reals &demands,
              const Limit &limit),
             Ints, Lists) {
    Ints owners;
    Lists leaving;
    std::vector<char> inside(graph.node_count, false);
    for (SourceSet &cut : connectivity_cuts(graph, sink, span_of(sources), demands.data(), limit)) {
        owners.push_back(cut.source);
        Ints &arcs = leaving.emplace_back();
        for (int node : cut.nodes) inside[node] = true;
        for (int node : cut.nodes)
            for (int arc : graph.out[node])
                if (!inside[graph.head[arc]]) arcs.push_back(arc);
        for (int node : cut.nodes) inside[node] = false;
    }
    return {owners, leaving};
}
