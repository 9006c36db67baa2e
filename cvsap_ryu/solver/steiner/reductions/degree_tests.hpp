// A symmetric problem while it is being shrunk, with the tests that look at degrees alone.
#pragma once

#include "steiner/problem.hpp"

namespace cvsap::steiner {

// No two edges join the same nodes, if that holds for the problem.
class EdgeEditor {
public:
    struct Edge {
        int ends[2];
        double cost;
        int piece;
        bool alive = true;
        int other(int node) const { return ends[0] ^ ends[1] ^ node; }
    };

    // An edge stays if one of its arcs is kept.
    EdgeEditor(const Problem &problem, const Flags &kept)
        : at(problem.graph.node_count),
          is_terminal(problem.is_terminal),
          root_(problem.root()),
          terminal_count_(problem.terminal_count()),
          fixed_cost_(problem.fixed_cost),
          lineage_(problem.new_lineage()),
          pending_(at.size()) {
        const Graph &graph = problem.graph;
        std::iota(pending_.begin(), pending_.end(), 0);
        for (int node = 0; node < graph.node_count; ++node)
            at[node].reserve(graph.out[node].size());
        for (int arc = 0; arc < graph.arc_count(); arc += 2) {
            const bool alive = kept[arc] || kept[arc + 1];
            edges.push_back({{graph.tail[arc], graph.head[arc]}, graph.weight[arc], arc, alive});
            if (alive)
                for (int end : edges.back().ends) at[end].push_back(arc / 2);
        }
    }

    void remove(int edge) {
        edges[edge].alive = false;
        for (int end : edges[edge].ends) {
            *std::find(at[end].begin(), at[end].end(), edge) = at[end].back();
            at[end].pop_back();
            pending_.push_back(end);
        }
    }

    // Adds the shortcut for two edges of a node.
    void bridge(int node, int first, int second) {
        const Edge one = edges[first], two = edges[second];
        add({{one.other(node), two.other(node)},
             one.cost + two.cost,
             lineage_.join(one.piece, two.piece)});
    }

    void isolate(int node) {
        while (!at[node].empty()) remove(at[node].back());
    }

    // Puts the edge into every tree.
    void contract(int edge) {
        auto [node, heir] = edges[edge].ends;
        if (at[node].size() > at[heir].size()) std::swap(node, heir);
        lineage_.fixed.push_back(edges[edge].piece);
        fixed_cost_ += edges[edge].cost;
        remove(edge);
        while (!at[node].empty()) {
            const Edge moved = edges[at[node].back()];
            remove(at[node].back());
            add({{heir, moved.other(node)}, moved.cost, moved.piece});
        }
        terminal_count_ += 1 - is_terminal[node] - is_terminal[heir];
        is_terminal[node] = false;
        is_terminal[heir] = true;
        if (root_ == node) root_ = heir;
    }

    void test_degrees() {
        while (!pending_.empty() && !is_solved()) {
            const int node = pending_.back(), degree = at[node].size();
            pending_.pop_back();
            if (is_terminal[node]) {
                if (degree == 1) contract(at[node][0]);
            } else if (degree <= 2) {
                if (degree == 2) bridge(node, at[node][0], at[node][1]);
                isolate(node);
            }
        }
    }

    bool is_solved() const { return terminal_count_ == 1; }

    Problem finish() {
        test_degrees();
        ProblemBuilder builder(is_terminal, root_);
        for (const Edge &edge : edges)
            if (edge.alive && !is_solved())
                for (int way : {0, 1})
                    builder.add(edge.ends[way], edge.ends[1 - way], edge.cost, edge.piece);
        return builder.finish(true, fixed_cost_, std::move(lineage_));
    }

    std::vector<Edge> edges;
    std::vector<Ints> at;
    Flags is_terminal;

private:
    void add(const Edge &edge) {
        int near = edge.ends[0], far = edge.ends[1];
        if (at[near].size() > at[far].size()) std::swap(near, far);
        for (int rival : at[near]) {
            if (edges[rival].other(near) != far) continue;
            if (edge.cost < edges[rival].cost) edges[rival] = edge;
            return;
        }
        for (int end : edge.ends) at[end].push_back(edges.size());
        edges.push_back(edge);
    }

    int root_, terminal_count_;
    double fixed_cost_;
    Lineage lineage_;
    Ints pending_;
};

}  // namespace cvsap::steiner
