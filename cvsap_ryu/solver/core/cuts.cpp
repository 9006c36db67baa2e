// The kernels that separate cuts.
#include <set>

#include "core/capacity_cuts.hpp"
#include "core/connectivity_cuts.hpp"

using namespace cvsap;

extern "C" {

// Finds node sets W, without the sink, that hold a source and let out less than its demand. The
// graph's weights are the capacities.
//
// With `nesting` above 1, the arcs of each cut are filled up and the search goes on behind it,
// for up to that many cuts a source. `creep` is added to every capacity, which prefers cuts of
// few arcs. Both follow Koch and Martin. Replies with each set's source, and the sets.
const double *cvsap_min_cuts(const GraphView *view, int sink, int source_count, const int *sources,
                             const double *demands, int nesting, double creep,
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

// Replies like `cvsap_min_cuts`. The graph holds all arcs of the LP, weighted by their values.
const double *cvsap_connectivity_cuts(const GraphView *view, int sink, int source_count,
                                      const int *sources, const double *demands,
                                      const LimitView *limit) {
    return answer([&](Reply &reply) {
        Ints owners;
        std::vector<Ints> sets;
        const Span span{sources, sources + source_count};
        for (SourceSet &cut : connectivity_cuts(Graph(*view), sink, span, demands, Limit(*limit))) {
            owners.push_back(cut.source);
            sets.push_back(std::move(cut.nodes));
        }
        reply.add(owners);
        reply.add_lists(sets);
    });
}

// Replies with sets of members. The graph is as for `cvsap_connectivity_cuts`.
const double *cvsap_capacity_cuts(const GraphView *view, int terminal_count, const int *absorbs,
                                  int divisor, double least_violation, uint64_t seed,
                                  const LimitView *limit) {
    return answer([&](Reply &reply) {
        const Graph graph(*view), support = support_of(graph);
        Random random(seed);
        CapacityCutSearch search(support, terminal_count, absorbs, divisor);
        std::vector<Ints> sets = search.run(least_violation, random, Limit(*limit));
        IdleNodes idle(graph, support, graph.node_count - 1);
        for (Ints &set : sets) idle.absorb_into(set);
        reply.add_lists(sets);
    });
}

// For each node set, the arcs that leave it or else those within it. With `prices`, the reply is
// instead, for each arc, the sum of the prices of the sets that it is listed for.
const double *cvsap_arcs_of_sets(const GraphView *view, int set_count, const int *starts,
                                 const int *nodes, const int *leaving, const double *prices) {
    return answer([&](Reply &reply) {
        const Graph graph(*view);
        std::vector<Ints> lists(set_count);
        Reals sums(prices ? graph.arc_count() : 0, 0);
        std::vector<char> inside(graph.node_count, false);
        for (int index = 0; index < set_count; ++index) {
            const Span set{nodes + starts[index], nodes + starts[index + 1]};
            for (int node : set) inside[node] = true;
            for (int node : set)
                for (int arc : graph.out[node]) {
                    if (inside[graph.head[arc]] == leaving[index]) continue;
                    if (prices) sums[arc] += prices[index];
                    else lists[index].push_back(arc);
                }
            for (int node : set) inside[node] = false;
        }
        if (prices) reply.add(sums);
        else reply.add_lists(lists);
    });
}

const double *cvsap_distances(const GraphView *view, int source_count, const int *sources,
                              int backward) {
    return answer([&](Reply &reply) {
        const Graph graph(*view);
        reply.add(distances_from(graph, graph.weight, Ints(sources, sources + source_count),
                                 backward ? Direction::kBackward : Direction::kForward));
    });
}
}
