// Good Steiner arborescences: the shortest path heuristic, and regrowing parts of its tree.
#pragma once

#include "core/random.hpp"
#include "steiner/problem.hpp"

namespace cvsap::steiner {

struct Tree {
    Ints arcs;
    double cost = kInfinity;
};

// Takahashi and Matsuyama: join the terminal that is nearest to the tree by `weight`, and repeat.
inline Tree grow_tree(const Graph &graph, const Ints &terminals, int root, const Reals &weight) {
    Flags waiting(graph.node_count, false), joined(graph.node_count, false);
    for (int terminal : terminals) waiting[terminal] = true;
    ShortestPaths paths(graph, weight, Direction::kBackward);
    paths.offer(root, 0);
    joined[root] = true;
    waiting[root] = false;
    Tree tree{{}, 0};
    for (int left = terminals.size() - 1; left > 0;) {
        int node = paths.settle();
        if (node == kNone) return {};
        if (!waiting[node]) continue;
        while (!joined[node]) {
            const int arc = paths.via[node];
            tree.arcs.push_back(arc);
            tree.cost += graph.weight[arc];
            left -= std::exchange(waiting[node], false);
            joined[node] = true;
            paths.offer(node, 0);
            node = graph.head[arc];
        }
    }
    return tree;
}

// A tree on some of the arcs, which may have any direction if the problem is symmetric.
inline Tree tree_within(const Problem &problem, const Ints &arcs) {
    Reals weight(problem.graph.arc_count(), kInfinity);
    for (int arc : arcs)
        for (int way : {arc, arc ^ problem.symmetric}) weight[way] = problem.graph.weight[way];
    return grow_tree(problem.graph, problem.terminals, problem.root(), weight);
}

// Weights that allow only a tree's arcs, after each node has taken its cheapest arc to a node of
// the tree that is not below it.
inline Reals shortcut_tree(const Graph &graph, int root, const Ints &arcs) {
    Ints taken(graph.node_count, kNone);
    for (int arc : arcs) taken[graph.tail[arc]] = arc;
    Reals weight(graph.arc_count(), kInfinity);
    for (int first : arcs) {
        const int node = graph.tail[first];
        for (int arc : graph.out[node]) {
            if (graph.weight[arc] >= graph.weight[taken[node]]) continue;
            int top = graph.head[arc];
            while (top != node && taken[top] != kNone) top = graph.head[taken[top]];
            if (top == root) taken[node] = arc;
        }
        weight[taken[node]] = 0;
    }
    return weight;
}

// Grows the tree again through most of its branching points and a few of its neighbours, and
// keeps each outcome that is no worse.
inline Tree regrow_tree(const Problem &problem, Tree tree, int rounds, Random &random,
                        const Limit &limit) {
    const Graph &graph = problem.graph;
    const int root = problem.root();
    Reals weight(graph.arc_count());
    for (int round = 0; round < rounds && !tree.arcs.empty() && !limit.reached(); ++round) {
        Ints children(graph.node_count, 0);
        Flags is_target(graph.node_count, false);
        for (int arc : tree.arcs) ++children[graph.head[arc]];
        for (int terminal : problem.terminals) is_target[terminal] = true;
        const double change = round == 0 ? 0 : std::min(0.3, 3.0 / problem.terminals.size());
        Ints targets = problem.terminals;
        const auto force = [&](int node) {
            if (!std::exchange(is_target[node], true)) targets.push_back(node);
        };
        for (int arc : tree.arcs) {
            const int node = graph.tail[arc];
            if (children[node] > 1 && random.unit() > change) force(node);
            if (random.unit() < change / 2)
                force(graph.head[graph.out[node][random.below(graph.out[node].size())]]);
        }
        for (int arc = 0; arc < graph.arc_count(); ++arc)
            weight[arc] = graph.weight[arc] * (1 + 0.01 * random.unit());
        // A branching point that was let go would often be picked again, unless it is barred.
        const int barred = graph.tail[random.pick(tree.arcs)];
        if (!is_target[barred])
            for (int arc : graph.out[barred]) weight[arc] = kInfinity;
        Tree rival = grow_tree(graph, targets, root, weight);
        if (rival.cost == kInfinity) continue;
        // Growing within the tree drops the branches that have no terminal.
        rival = grow_tree(graph, problem.terminals, root, shortcut_tree(graph, root, rival.arcs));
        if (rival.cost <= tree.cost) tree = std::move(rival);
    }
    return tree;
}

}  // namespace cvsap::steiner
