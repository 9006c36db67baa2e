// Wong's dual ascent for Steiner arborescences: a lower bound and reduced costs, with no LP.
#pragma once

#include "random.hpp"
#include "steiner_graph.hpp"

namespace cvsap {

struct Dual {
    double bound = 0;  // Infinite if a terminal cannot reach the root.
    Reals reduced;
};

// Grows the set that each terminal reaches on paid-up arcs, the smallest cut first. The bound is
// valid even if time runs out. `sets`, if given, receives the node sets whose cuts were raised.
inline Dual dual_ascent(const SteinerProblem &problem, Random &random, const Limit &limit,
                        std::vector<Ints> *sets = nullptr) {
    constexpr double kPatience = 1.25;
    const Graph &graph = problem.graph;
    Dual dual{0, graph.weight};
    std::vector<char> active(graph.node_count, false), inside(graph.node_count, false);
    active[problem.root] = true;
    MinQueue queue;
    for (int terminal : problem.terminals) {
        active[terminal] = true;
        queue.push({random.unit(), terminal});
    }
    Ints set, cut;
    while (!queue.empty() && !limit.reached()) {
        const int terminal = queue.top().node;
        queue.pop();
        set.assign(1, terminal);
        cut.clear();
        inside[terminal] = true;
        for (size_t explored = 0; active[terminal];) {
            // A terminal that reaches another active one can leave the work to it.
            for (; explored < set.size() && active[terminal]; ++explored)
                for (int arc : graph.out[set[explored]]) {
                    const int next = graph.head[arc];
                    if (inside[next]) continue;
                    if (dual.reduced[arc] > 0) cut.push_back(arc);
                    else if (active[next]) active[terminal] = false;
                    else inside[next] = true, set.push_back(next);
                }
            if (!active[terminal]) break;
            const auto is_inner = [&](int arc) { return inside[graph.head[arc]]; };
            cut.erase(std::remove_if(cut.begin(), cut.end(), is_inner), cut.end());
            if (cut.empty()) return {kInfinity, dual.reduced};
            if (!queue.empty() && cut.size() > kPatience * queue.top().key + 1) {
                queue.push({cut.size() + random.unit() - 1, terminal});
                break;
            }
            double step = kInfinity;
            for (int arc : cut) step = std::min(step, dual.reduced[arc]);
            dual.bound += step;
            if (sets) sets->push_back(set);
            for (int arc : cut) {
                const int next = graph.head[arc];
                if ((dual.reduced[arc] -= step) > 0 || inside[next]) continue;
                if (active[next]) active[terminal] = false;
                else inside[next] = true, set.push_back(next);
            }
        }
        for (int node : set) inside[node] = false;
    }
    return dual;
}

// For each arc, a lower bound on the trees that use it and have only terminals as leaves.
inline Reals bounds_with_arc(const SteinerProblem &problem, const Dual &dual) {
    const Graph &graph = problem.graph;
    const Reals before =
        distances_from(graph, dual.reduced, problem.terminals, Direction::kForward);
    const Reals after = distances_from(graph, dual.reduced, {problem.root}, Direction::kBackward);
    Reals bounds(graph.arc_count());
    for (int arc = 0; arc < graph.arc_count(); ++arc)
        bounds[arc] =
            dual.bound + before[graph.tail[arc]] + dual.reduced[arc] + after[graph.head[arc]];
    return bounds;
}

}  // namespace cvsap
