// Improves a tree of a symmetric problem by solving one region exactly, while the rest stays.
#pragma once

#include <map>

#include "steiner/subsets/search.hpp"
#include "steiner/tighten.hpp"

namespace cvsap::steiner {

// Searches a small problem with a fixed effort. Returns whether that was enough to solve it.
inline bool solve_briefly(Problem problem, const Context &context) {
    constexpr int kWork = 2'000'000;
    if (tighten(problem, 2, context) == kInfinity) return true;
    if (!SubsetSearch::suits(problem)) return false;
    SubsetSearch search(std::move(problem), 2, context.random, context.limit);
    const auto state = search.advance(context.incumbent.cutoff(), kWork, context.limit);
    if (!search.tree.empty()) context.incumbent.offer(search.problem, search.tree);
    return state == SubsetSearch::State::kFinished;
}

// The nodes around `centre`, by hops, until they include so many ends and forks of the tree.
inline Flags region_around(const Problem &problem, const Tree &tree, int centre, int key_nodes) {
    constexpr int kMostArcs = 8000;
    const Graph &graph = problem.graph;
    Ints children(graph.node_count, 0), found{centre};
    for (int arc : tree.arcs) ++children[graph.head[arc]];
    Flags inside(graph.node_count, false);
    inside[centre] = true;
    int arcs = 0;
    for (size_t next = 0; next < found.size() && key_nodes > 0 && arcs < kMostArcs; ++next)
        for (int arc : graph.out[found[next]]) {
            const int node = graph.head[arc];
            if (std::exchange(inside[node], true)) continue;
            found.push_back(node);
            arcs += graph.out[node].size();
            key_nodes -= problem.is_terminal[node] || children[node] > 1;
        }
    return inside;
}

// The problem that is left when the tree's edges outside the region are contracted.
inline Problem window(const Problem &problem, const Tree &tree, const Flags &inside) {
    const Graph &graph = problem.graph;
    DisjointSets parts(graph.node_count);
    Lineage lineage = problem.new_lineage();
    double fixed_cost = problem.fixed_cost;
    for (int arc : tree.arcs) {
        if (inside[graph.tail[arc]] && inside[graph.head[arc]]) continue;
        parts.unite(graph.tail[arc], graph.head[arc]);
        lineage.fixed.push_back(arc);
        fixed_cost += graph.weight[arc];
    }
    Flags is_terminal(graph.node_count, false);
    for (int terminal : problem.terminals) is_terminal[parts.find(terminal)] = true;
    for (int arc : lineage.fixed) is_terminal[parts.find(graph.tail[arc])] = true;
    std::map<std::pair<int, int>, int> cheapest;
    for (int node = 0; node < graph.node_count; ++node) {
        if (!inside[node]) continue;
        for (int arc : graph.out[node]) {
            const int one = parts.find(node), other = parts.find(graph.head[arc]);
            if (!inside[graph.head[arc]] || one >= other) continue;
            int &rival = cheapest.try_emplace({one, other}, arc).first->second;
            if (graph.weight[arc] < graph.weight[rival]) rival = arc;
        }
    }
    ProblemBuilder builder(is_terminal, parts.find(problem.root()));
    for (const auto &[ends, arc] : cheapest) {
        builder.add(ends.first, ends.second, graph.weight[arc], arc);
        builder.add(ends.second, ends.first, graph.weight[arc], arc);
    }
    return builder.finish(true, fixed_cost, std::move(lineage));
}

// Windows on the best tree, as wide as can be solved.
class Windows {
public:
    void advance(const Context &context) {
        const Problem &base = context.incumbent.base;
        const Tree tree = context.incumbent.best();
        if (!base.symmetric || tree.arcs.empty()) return;
        const int centre = base.graph.tail[context.random.pick(tree.arcs)];
        const Flags inside = region_around(base, tree, centre, key_nodes_);
        key_nodes_ *= solve_briefly(window(base, tree, inside), context) ? 1.04 : 0.85;
        key_nodes_ = std::clamp(key_nodes_, 6.0, std::max<double>(base.terminal_count(), 6));
    }

private:
    double key_nodes_ = 20;
};

}  // namespace cvsap::steiner
