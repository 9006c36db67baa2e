// A Steiner problem, and how its trees turn into trees of the problem that it was made from.
//
// All costs are whole numbers, so sums and ties are exact.
#pragma once

#include <memory>
#include <utility>

#include "core/graph.hpp"

namespace cvsap::steiner {

using Flags = std::vector<char>;

// A *piece* is an arc of the parent problem or, numbered after those, two pieces joined.
struct Lineage {
    std::shared_ptr<const Lineage> parent;
    int parent_arcs = 0;
    std::vector<std::pair<int, int>> joined;
    Ints piece_of_arc, fixed;

    int join(int first, int second) {
        joined.emplace_back(first, second);
        return parent_arcs + joined.size() - 1;
    }

    Ints in_parent(const Ints &arcs) const {
        Ints pending = fixed, found;
        for (int arc : arcs) pending.push_back(piece_of_arc[arc]);
        while (!pending.empty()) {
            const int piece = pending.back();
            pending.pop_back();
            if (piece < parent_arcs) {
                found.push_back(piece);
            } else {
                pending.push_back(joined[piece - parent_arcs].first);
                pending.push_back(joined[piece - parent_arcs].second);
            }
        }
        return found;
    }
};

// Every terminal needs a path to the first one, the root. In a symmetric problem the arcs 2e and
// 2e + 1 are the two ways along edge e, and any terminal can serve as the root.
struct Problem {
    Problem(Graph arcs, const Ints &required, bool both_ways)
        : graph(std::move(arcs)), is_terminal(graph.node_count, false), symmetric(both_ways) {
        for (int node : required)
            if (!std::exchange(is_terminal[node], true)) terminals.push_back(node);
    }
    int root() const { return terminals[0]; }
    int terminal_count() const { return terminals.size(); }
    void root_at(int terminal) {
        std::swap(terminals[0], *std::find(terminals.begin(), terminals.end(), terminal));
    }
    Lineage new_lineage() const { return {lineage, graph.arc_count(), {}, {}, {}}; }

    // The arcs of the first ancestor that these stand for, with all that were fixed on the way.
    Ints lift(Ints arcs) const {
        for (const Lineage *step = lineage.get(); step; step = step->parent.get())
            arcs = step->in_parent(arcs);
        return arcs;
    }

    // The same problem with no ancestors.
    Problem detached() const { return {graph, terminals, symmetric}; }

    Graph graph;
    Ints terminals;
    Flags is_terminal;
    bool symmetric;
    double fixed_cost = 0;
    std::shared_ptr<const Lineage> lineage;
};

// Collects the arcs that a reduction leaves, and numbers their nodes anew.
class ProblemBuilder {
public:
    ProblemBuilder(const Flags &is_terminal, int root) : number_(is_terminal.size(), kNone) {
        terminals_.push_back(renumber(root));
        for (int node = 0; node < int(is_terminal.size()); ++node)
            if (is_terminal[node]) terminals_.push_back(renumber(node));
    }

    void add(int tail, int head, double cost, int piece) {
        tails_.push_back(renumber(tail));
        heads_.push_back(renumber(head));
        costs_.push_back(cost);
        pieces_.push_back(piece);
    }

    Problem finish(bool symmetric, double fixed_cost, Lineage lineage) {
        Graph graph(count_, std::move(tails_), std::move(heads_), std::move(costs_));
        Problem problem(std::move(graph), terminals_, symmetric);
        lineage.piece_of_arc = std::move(pieces_);
        problem.fixed_cost = fixed_cost;
        problem.lineage = std::make_shared<const Lineage>(std::move(lineage));
        return problem;
    }

private:
    int renumber(int node) {
        return number_[node] == kNone ? number_[node] = count_++ : number_[node];
    }

    Ints number_, terminals_, tails_, heads_, pieces_;
    Reals costs_;
    int count_ = 0;
};

class DisjointSets {
public:
    explicit DisjointSets(int size) : parent_(size) {
        std::iota(parent_.begin(), parent_.end(), 0);
    }
    int find(int item) {
        while (parent_[item] != item) item = parent_[item] = parent_[parent_[item]];
        return item;
    }
    // The leader of `heir` leads both.
    void unite(int item, int heir) { parent_[find(item)] = find(heir); }

private:
    Ints parent_;
};

// A queue that keeps its memory from one short search to the next.
struct ReusedQueue : MinQueue {
    void clear() { c.clear(); }
};

// The weight of a minimum spanning tree on a few points.
template <class Distance>
double spanning_weight(int count, Distance distance) {
    constexpr int kMostPoints = 8;
    double nearest[kMostPoints], total = 0;
    int waiting[kMostPoints];
    for (int point = 0; point < count; ++point) waiting[point] = point, nearest[point] = kInfinity;
    for (int left = count - 1; left > 0; --left) {
        int best = 0;
        for (int at = 0; at < left; ++at) {
            nearest[at] = std::min(nearest[at], distance(waiting[at], waiting[left]));
            if (nearest[at] < nearest[best]) best = at;
        }
        total += nearest[best];
        std::swap(waiting[best], waiting[left - 1]);
        std::swap(nearest[best], nearest[left - 1]);
    }
    return total;
}

}  // namespace cvsap::steiner
