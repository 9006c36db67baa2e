// The kernels that separate cuts.
#include <set>

#include "max_flow.hpp"

using namespace cvsap;

extern "C" {

// Finds node sets W, without the sink, that hold a source and let out less than its demand. The
// graph's weights are the capacities.
//
// With `nesting` above 1, the arcs of each cut are filled up and the search goes on behind it,
// for up to that many cuts a source. `creep` is added to every capacity, which prefers cuts of
// few arcs. Both follow Koch and Martin. Replies with each set's source, and the sets.
const double *cvsap_min_cuts(const GraphView *view, int sink, int source_count, const int *sources,
                             const double *demands, int nesting, double creep, int back_cuts,
                             const LimitView *limit_view) {
    return answer([&](Reply &reply) {
        const Limit limit(*limit_view);
        Graph graph(*view);
        for (double &capacity : graph.weight) capacity += creep;
        MaxFlow flow(graph, sink);
        Ints owners;
        std::vector<Ints> sets;
        std::set<Ints> seen;
        std::vector<char> inside(graph.node_count, false);
        const auto record = [&](int source, Ints set) {
            std::sort(set.begin(), set.end());
            if (!seen.insert(set).second) return;
            owners.push_back(source);
            sets.push_back(std::move(set));
        };
        for (int index = 0; index < source_count && (sets.empty() || !limit.reached()); ++index) {
            const int source = sources[index];
            double missing = demands[index];
            flow.clear();
            for (int depth = 0; depth < nesting; ++depth) {
                missing -= flow.send(source, missing);
                if (missing < 1e-9) break;
                const Ints &set = flow.source_side();
                record(source, set);
                if (back_cuts) {
                    const std::vector<char> outside = flow.sink_side();
                    Ints rest;
                    for (int node = 0; node < graph.node_count; ++node)
                        if (!outside[node]) rest.push_back(node);
                    record(source, rest);
                }
                if (nesting == 1) break;
                for (int node : set) inside[node] = true;
                for (int node : set)
                    for (int arc : graph.out[node])
                        if (!inside[graph.head[arc]]) flow.widen(arc, 1);
                for (int node : set) inside[node] = false;
            }
        }
        reply.add(owners);
        reply.add_lists(sets);
    });
}
}
