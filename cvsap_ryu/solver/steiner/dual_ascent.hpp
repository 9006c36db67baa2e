// Wong's dual ascent for Steiner arborescences: a lower bound and reduced costs, with no LP.
#pragma once

#include "core/random.hpp"
#include "steiner/problem.hpp"

namespace cvsap::steiner {

struct Dual {
    double bound = 0;  // Infinite if a terminal cannot reach the root.
    Reals reduced;
};

// Grows the set that each terminal reaches on saturated arcs, the smallest cut first. The bound is
// valid even if time runs out. `on_raise` sees each set, which begins with its terminal, the arcs
// that leave it, and what they pay. A terminal's sets only grow.
template <class OnRaise>
Dual dual_ascent(const Problem &problem, int root, Random random, const Limit &limit,
                 OnRaise on_raise) {
    constexpr double kPatience = 1.25;
    const Graph &graph = problem.graph;
    Dual dual{0, graph.weight};
    Flags active(graph.node_count, false), inside(graph.node_count, false);
    MinQueue queue;
    for (int terminal : problem.terminals) {
        active[terminal] = true;
        if (terminal != root) queue.push({random.unit(), terminal});
    }
    Ints set, cut;
    for (int turn = 0; !queue.empty() && (turn % 16 || !limit.reached()); ++turn) {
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
                    if (dual.reduced[arc] > 0)
                        cut.push_back(arc);
                    else if (active[next])
                        active[terminal] = false;
                    else
                        inside[next] = true, set.push_back(next);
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
            on_raise(set, cut, step);
            for (int arc : cut) {
                const int next = graph.head[arc];
                if ((dual.reduced[arc] -= step) > 0 || inside[next]) continue;
                if (active[next])
                    active[terminal] = false;
                else
                    inside[next] = true, set.push_back(next);
            }
        }
        for (int node : set) inside[node] = false;
    }
    return dual;
}

inline Dual dual_ascent(const Problem &problem, int root, Random random, const Limit &limit) {
    return dual_ascent(problem, root, random, limit, [](const Ints &, const Ints &, double) {});
}

// For each arc, a lower bound on the trees that use it and have only terminals as leaves.
inline Reals bounds_with_arc(const Problem &problem, int root, const Dual &dual) {
    const Graph &graph = problem.graph;
    Reals reduced = dual.reduced;
    for (int arc : graph.out[root]) reduced[arc] = kInfinity;
    const Reals before = distances_from(graph, reduced, problem.terminals, Direction::kForward);
    const Reals after = distances_from(graph, reduced, {root}, Direction::kBackward);
    const double base = problem.fixed_cost + dual.bound;
    for (int arc = 0; arc < graph.arc_count(); ++arc)
        reduced[arc] += base + before[graph.tail[arc]] + after[graph.head[arc]];
    return reduced;
}

}  // namespace cvsap::steiner
