// The best tree so far, and the loop that shrinks a problem to what could beat it.
#pragma once

#include <atomic>
#include <cmath>
#include <mutex>

#include "steiner/dual_ascent.hpp"
#include "steiner/heuristics/local_search.hpp"
#include "steiner/reductions/exchange_tests.hpp"

namespace cvsap::steiner {

// Threads may share it. It takes trees of `base`, which has no ancestors, and of its descendants.
class Incumbent {
public:
    // A tree counts as better if it saves `margin`, a whole number.
    Incumbent(const Problem &problem, double least_saving, double cost_to_beat = kInfinity)
        : base(problem), margin(least_saving), cost_(cost_to_beat) {}

    double cutoff() const { return cost_ - margin; }

    void offer(const Problem &problem, const Ints &arcs) {
        double cost = problem.fixed_cost;
        for (int arc : arcs) cost += problem.graph.weight[arc];
        if (cost >= cost_) return;
        Tree tree = tree_within(base, problem.lift(arcs));
        const std::lock_guard lock(mutex_);
        if (tree.cost >= cost_) return;
        cost_ = tree.cost;
        best_ = std::move(tree);
    }
    void offer(const Problem &problem, const Tree &tree) {
        if (tree.cost < kInfinity) offer(problem, tree.arcs);
    }

    Tree best() const {
        const std::lock_guard lock(mutex_);
        return best_;
    }

    const Problem &base;
    const double margin;

private:
    mutable std::mutex mutex_;
    std::atomic<double> cost_;
    Tree best_;
};

// What one thread searches with.
struct Context {
    Incumbent &incumbent;
    const Limit &limit;
    Random &random;
    bool uses_heuristics = true;  // Off in tests: a lucky tree would hide a wrong proof.

    // Offers a tree that is short by `weight`.
    void grow(const Problem &problem, int root, const Reals &weight) const {
        const Tree tree = grow_tree(problem.graph, problem.terminals, root, weight);
        incumbent.offer(problem, improved(problem, tree, random, limit));
    }
};

// The arcs that a dual ascent has saturated hold a tree, and usually a very good one.
inline Reals saturated_weights(const Problem &problem, const Dual &dual, Random &random) {
    Reals weight = problem.graph.weight;
    for (size_t arc = 0; arc < weight.size(); ++arc)
        weight[arc] = dual.reduced[arc] > 0 ? kInfinity : weight[arc] * (1 + 0.01 * random.unit());
    return weight;
}

// The problem without the arcs that the dual shows to be only in trees above the cutoff.
inline Problem within_cutoff(const Problem &problem, int root, const Dual &dual, double cutoff) {
    const Reals bounds = bounds_with_arc(problem, root, dual);
    Flags kept(bounds.size());
    for (size_t arc = 0; arc < kept.size(); ++arc) kept[arc] = bounds[arc] <= cutoff;
    return restricted(problem, kept);
}

// Alternates the tests with dual ascent from different roots, until `patience` rounds in a row
// gain little. It leaves the best root first. Returns a bound on the trees within the cutoff.
inline double tighten(Problem &problem, int patience, const Context &context) {
    Incumbent &incumbent = context.incumbent;
    double bound = problem.fixed_cost, best_of_roots = 0;
    int simplified_at = std::numeric_limits<int>::max();
    for (int round = 0, idle = 0; idle < patience && !context.limit.reached(); ++round, ++idle) {
        if (round > 0 && problem.graph.arc_count() < 0.95 * simplified_at) {
            simplify(problem, context.limit);
            if (problem.graph.arc_count() < 0.95 * simplified_at) idle = 0;
            simplified_at = problem.graph.arc_count();
        }
        const int root =
            problem.symmetric && round ? context.random.pick(problem.terminals) : problem.root();
        const Dual dual =
            dual_ascent(problem, root, Random(context.random.below(1 << 30)), context.limit);
        bound = std::max(bound, problem.fixed_cost + dual.bound);
        if (bound > incumbent.cutoff() || bound == kInfinity) return kInfinity;
        if (context.uses_heuristics)
            context.grow(problem, root, saturated_weights(problem, dual, context.random));
        if (bound > incumbent.cutoff()) return kInfinity;
        if (problem.fixed_cost + dual.bound > best_of_roots) {
            best_of_roots = problem.fixed_cost + dual.bound;
            problem.root_at(root);
        }
        problem = within_cutoff(problem, root, dual, incumbent.cutoff());
    }
    if (problem.terminal_count() > 1) return bound;
    incumbent.offer(problem, Ints{});
    return kInfinity;
}

}  // namespace cvsap::steiner
