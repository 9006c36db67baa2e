// One thread of a proof: it explores the search tree, and in between anneals for better trees.
#pragma once

#include "general/exact/node_solver.hpp"

namespace cvsap::flow {

class Worker {
public:
    Worker(SearchTree &tree, uint64_t seed)
        : tree_(tree), node_solver_(tree, seed), random_(~seed) {}

    // Works until it has a tree within the cutoff, or for a few milliseconds. False if it found
    // nothing to do.
    bool work(const Goal &goal, Annealed &found, const Limit &limit) {
        constexpr double kSliceSeconds = 0.01;
        const Clock::time_point start = Clock::now();
        while (found.cost == kInfinity && !limit.reached() && since(start) < kSliceSeconds) {
            if (tree_.least_open_bound() == kInfinity) break;
            const Clock::time_point before = Clock::now();
            const auto solution = goal.seeks_trees ? tree_.solution() : nullptr;
            const bool is_due = solution && annealing_credit_ > 0;
            if (!is_due && node_solver_.find_work(goal)) {
                found = node_solver_.advance(goal, limit);
                annealing_credit_ += annealing_ratio() * since(before);
                if (found.cost < kInfinity) tree_.best_is_from_a_node = true;
            } else if (solution) {
                found = round_off(tree_.distances, *solution, next_rounding(), goal.cutoff, random_,
                                  limit);
                if (is_due) annealing_credit_ -= since(before);
                if (found.cost < kInfinity) tree_.best_is_from_a_node = false;
            } else {
                return false;
            }
        }
        return true;
    }

private:
    using Clock = std::chrono::steady_clock;
    static double since(Clock::time_point start) {
        return std::chrono::duration<double>(Clock::now() - start).count();
    }

    // Seconds of annealing for each of exploring. It gives way once the nodes find better trees.
    double annealing_ratio() const { return tree_.best_is_from_a_node ? 0.06 : 0.33; }

    // Every second round is twice as long, every fourth four times, and so on.
    Rounding next_rounding() {
        constexpr int kSweeps = 300;
        constexpr int kLongest = 32;
        constexpr double kNoise = 0.5;
        constexpr double kCoolest = 0.1;
        constexpr double kHottest = 0.45;
        ++rounds_;
        const int length = std::min<int64_t>(rounds_ & -rounds_, kLongest);
        return {kNoise, kSweeps * length, kCoolest * std::pow(kHottest / kCoolest, random_.unit())};
    }

    SearchTree &tree_;
    NodeSolver node_solver_;
    Random random_;
    int64_t rounds_ = 0;
    double annealing_credit_ = 0;  // Seconds.
};

}  // namespace cvsap::flow
