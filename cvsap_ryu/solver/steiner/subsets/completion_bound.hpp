// What a dual ascent proves about the rest of a tree, once a subtree has joined some terminals at
// a node: the rest still crosses every raised cut around that node or another terminal.
#pragma once

#include "steiner/dual_ascent.hpp"

namespace cvsap::steiner {

// Bit i stands for the problem's terminal i. The root's bit is never set.
using TerminalSet = unsigned __int128;
constexpr int kMostSetTerminals = 128;

inline bool has(TerminalSet set, int terminal) { return set >> terminal & 1; }

inline void list_members(TerminalSet set, Ints &members) {
    members.clear();
    for (int half : {0, 64})
        for (uint64_t bits = set >> half; bits; bits &= bits - 1)
            members.push_back(half + __builtin_ctzll(bits));
}

class CompletionBound {
public:
    // Only a symmetric problem may have another root than its terminal 0.
    CompletionBound(const Problem &problem, int root, Random random, const Limit &limit)
        : root_(root),
          count_(problem.terminal_count()),
          paid_(size_t(count_) * problem.graph.node_count),
          paid_by_all_(problem.graph.node_count, 0),
          arrivals_(count_) {
        const Graph &graph = problem.graph;
        Ints index(graph.node_count);
        for (int at = 0; at < count_; ++at) index[problem.terminals[at]] = at;
        std::vector<Reals> around(count_, Reals(graph.node_count, 0));
        const auto on_raise = [&](const Ints &set, const Ints &, double step) {
            Reals &sums = around[index[set[0]]];
            for (int node : set) sums[node] += step;
        };
        dual = dual_ascent(problem, problem.terminals[root], random, limit, on_raise);
        onward =
            distances_from(graph, dual.reduced, {problem.terminals[root]}, Direction::kBackward);
        for (int at = 0; at < count_; ++at) {
            const double total = around[at][problem.terminals[at]];
            for (int node = 0; node < graph.node_count; ++node)
                paid_by_all_[node] += paid_[size_t(node) * count_ + at] = total - around[at][node];
            for (int other = 0; other < count_; ++other)
                arrivals_[at].emplace_back(total - around[at][problem.terminals[other]], other);
            std::sort(arrivals_[at].begin(), arrivals_[at].end());
        }
    }

    // Chooses the subtree's terminals. `members` lists them, and must last while `rest` is used.
    void focus(TerminalSet set, const Ints &members) {
        members_ = &members;
        holds_root_ = has(set, root_);
        for (int member : members) {
            auto outsider = arrivals_[member].begin();
            while (has(set, outsider->second)) ++outsider;
            private_[member] = outsider->first;
        }
    }

    // If the subtree holds this dual's root, the rest is read as a tree towards the node.
    double rest(int node) const {
        double bound = holds_root_ ? paid_by_all_[node] : dual.bound + onward[node];
        const double *paid = &paid_[size_t(node) * count_];
        for (int member : *members_) bound -= std::min(paid[member], private_[member]);
        return bound;
    }

    Dual dual;
    Reals onward;  // The reduced cost from each node to the root.

private:
    int root_, count_;
    Reals paid_, paid_by_all_;  // By a terminal's sets, before they took in a node.
    std::vector<std::vector<std::pair<double, int>>> arrivals_;  // The same for terminals, sorted.
    const Ints *members_ = nullptr;
    bool holds_root_ = false;
    double private_[kMostSetTerminals] = {};  // Paid before a set took in a terminal of the rest.
};

}  // namespace cvsap::steiner
