// What the threads of one branch and bound share: the subproblems that are left, and what they
// prove.
#pragma once

#include <atomic>
#include <mutex>
#include <set>

#include "general/exact/branching.hpp"
#include "general/exact/rounding.hpp"

namespace cvsap::flow {

// A subproblem that waits, as the splits that lead to it from a stored one.
struct Node {
    double bound = 0;
    double estimate = 0;  // Of the LP before the last split.
    std::shared_ptr<const Subproblem> start;
    std::vector<std::pair<Split, bool>> splits;
    bool operator<(const Node &other) const { return bound > other.bound; }
};

// Every tree within the cutoff is in a node that waits, is being solved, or is set aside.
class SearchTree {
public:
    // `typical` is about what a terminal adds to the cost of a tree.
    SearchTree(Distances &table, double typical)
        : distances(table), model(table), branching(table), scale(typical), aside_(table.network) {
        waiting_.push({0, 0, std::make_shared<const Subproblem>(model), {}});
    }

    double bound() {
        const std::lock_guard lock(mutex_);
        return std::min(aside_bound_, open_bound());
    }
    double least_open_bound() {
        const std::lock_guard lock(mutex_);
        return open_bound();
    }

    // The waiting node with the least bound, which then counts as active.
    std::optional<Node> take(double cutoff) {
        const std::lock_guard lock(mutex_);
        if (!waiting_.empty() && waiting_.top().bound > cutoff) waiting_ = {};
        if (waiting_.empty()) return {};
        Node node = waiting_.top();
        waiting_.pop();
        active_.insert(node.bound);
        return node;
    }
    void put(Node node) {
        const std::lock_guard lock(mutex_);
        waiting_.push(std::move(node));
    }
    void raise(Node &active, double bound) {
        if (!(bound > active.bound)) return;
        const std::lock_guard lock(mutex_);
        active_.erase(active_.find(active.bound));
        active_.insert(active.bound = bound);
    }
    void release(const Node &active) {
        const std::lock_guard lock(mutex_);
        active_.erase(active_.find(active.bound));
    }

    // Leaves the subproblem to a more exact method.
    void set_aside(const Node &node, const Subproblem &subproblem) {
        const std::lock_guard lock(mutex_);
        aside_bound_ = std::min(aside_bound_, node.bound);
        Ints children;
        for (int hub = model.network.terminal_count; hub <= model.network.root; ++hub) {
            if (subproblem.use[hub] == Use::kClosed) continue;
            subproblem.pairs.list_children(hub, children);
            for (int member : children)
                if (subproblem.use[member] != Use::kClosed) aside_.add(member, hub);
        }
    }
    // Only once no thread works any more.
    const Pairs &pairs_set_aside() const { return aside_; }

    // A copy for the subproblem's children to start from. Null once such copies take too much
    // memory.
    std::shared_ptr<const Subproblem> store(const Subproblem &subproblem) {
        constexpr int64_t kMostBytes = 400'000'000;
        const int64_t bytes = subproblem.bytes();
        if (stored_bytes_ > kMostBytes) return nullptr;
        stored_bytes_ += bytes;
        return {new Subproblem(subproblem), [this, bytes](const Subproblem *copy) {
                    stored_bytes_ -= bytes;
                    delete copy;
                }};
    }

    // The latest LP solution, or null.
    std::shared_ptr<const LpSolution> solution() {
        const std::lock_guard lock(mutex_);
        return solution_;
    }
    void share(std::shared_ptr<const LpSolution> solution) {
        const std::lock_guard lock(mutex_);
        solution_ = std::move(solution);
    }

    Distances &distances;
    const FlowModel model;
    PseudocostBranching branching;
    const double scale;
    std::atomic<int64_t> node_count{0};
    std::atomic<bool> best_is_from_a_node{false};  // Otherwise annealing found it.

private:
    double open_bound() const {
        const double waiting = waiting_.empty() ? kInfinity : waiting_.top().bound;
        return std::min(waiting, active_.empty() ? kInfinity : *active_.begin());
    }

    std::mutex mutex_;
    std::atomic<int64_t> stored_bytes_{0};
    std::priority_queue<Node> waiting_;
    std::multiset<double> active_;
    Pairs aside_;
    double aside_bound_ = kInfinity;
    std::shared_ptr<const LpSolution> solution_;
};

}  // namespace cvsap::flow
