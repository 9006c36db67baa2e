// Good Steiner arborescences: the shortest path heuristic, and regrowing parts of its tree.
#pragma once

#include "random.hpp"
#include "steiner_graph.hpp"

namespace cvsap {

struct SteinerTree {
    Ints arcs;
    double cost = kInfinity;
};

// Takahashi and Matsuyama: join the terminal that is nearest to the tree by `weight`, and repeat.
inline SteinerTree grow_tree(const Graph &graph, const Ints &terminals, const Reals &weight) {
    std::vector<char> waiting(graph.node_count, false), joined(graph.node_count, false);
    for (int terminal : terminals) waiting[terminal] = true;
    ShortestPaths paths(graph, weight, Direction::kBackward);
    paths.offer(kRootNode, 0);
    joined[kRootNode] = true;
    SteinerTree tree{{}, 0};
    for (int left = terminals.size(); left > 0;) {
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

// Weights that allow only a tree's arcs, after each node has taken its cheapest arc to a node of
// the tree that is not below it.
inline Reals shortcut_tree(const Graph &graph, const Ints &arcs) {
    Ints taken(graph.node_count, kNone);
    for (int arc : arcs) taken[graph.tail[arc]] = arc;
    Reals weight(graph.arc_count(), kInfinity);
    for (int first : arcs) {
        const int node = graph.tail[first];
        for (int arc : graph.out[node]) {
            if (graph.weight[arc] >= graph.weight[taken[node]]) continue;
            int top = graph.head[arc];
            while (top != node && taken[top] != kNone) top = graph.head[taken[top]];
            if (top == kRootNode) taken[node] = arc;
        }
        weight[taken[node]] = 0;
    }
    return weight;
}

// Grows the tree again through most of its branching points and a few of its neighbours, and
// keeps each outcome that is no worse.
inline SteinerTree regrow_tree(const SteinerProblem &problem, SteinerTree tree, int rounds,
                               Random &random, const Limit &limit) {
    const Graph &graph = problem.graph;
    Reals weight(graph.arc_count());
    for (int round = 0; round < rounds && !tree.arcs.empty() && !limit.reached(); ++round) {
        Ints children(graph.node_count, 0);
        std::vector<char> is_target(graph.node_count, false);
        for (int arc : tree.arcs) ++children[graph.head[arc]];
        for (int terminal : problem.terminals) is_target[terminal] = true;
        const double change = round == 0 ? 0 : std::min(0.3, 3.0 / problem.terminals.size());
        Ints targets = problem.terminals;
        const auto force = [&](int node) {
            if (node != kRootNode && !std::exchange(is_target[node], true)) targets.push_back(node);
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
        SteinerTree rival = grow_tree(graph, targets, weight);
        if (rival.cost == kInfinity) continue;
        // Growing within the tree drops the branches that have no terminal.
        rival = grow_tree(graph, problem.terminals, shortcut_tree(graph, rival.arcs));
        if (rival.cost <= tree.cost) tree = std::move(rival);
    }
    return tree;
}

}  // namespace cvsap
