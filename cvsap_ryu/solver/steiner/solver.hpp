// Solves a Steiner problem by three methods that take turns on the caller's threads. They share
// the best tree and the smallest problem that still holds any better one.
#pragma once

#include <optional>

#include "steiner/branch_and_cut/branching.hpp"
#include "steiner/heuristics/recombination.hpp"
#include "steiner/input.hpp"
#include "steiner/subsets/search.hpp"

namespace cvsap::steiner {

class Solver {
public:
    // `methods` has a bit for each. Without recombination, no step uses a heuristic.
    enum Method { kRecombination, kSubsets, kCuts, kMethodCount };

    Solver(const Problem &given, const Tree &first, double step, double resolution,
           double cost_to_beat, int methods, uint64_t seed, const Limit &limit)
        : input(given, first, step),
          limit_(limit),
          incumbent(input.base, input.margin(resolution, limit_), input.own_cost(cost_to_beat)),
          methods_(methods) {
        for (int method = 0; method < kMethodCount; ++method)
            states_[method].random = Random(seed * 4 + method);
        const Problem &base = input.base;
        if (uses(kRecombination))
            incumbent.offer(base,
                            grow_tree(base.graph, base.terminals, base.root(), base.graph.weight));
    }

    // Comes before any `work`. Most small problems end here.
    void start() {
        constexpr int kSmallArcs = 6000, kFewTerminals = 12, kQuickWork = 1'000'000;
        Problem problem = input.base;
        const bool is_small = uses(kSubsets) && problem.graph.arc_count() < kSmallArcs;
        // With few terminals, the subset program takes less time than the tests would.
        const bool is_tiny = is_small && problem.terminal_count() <= kFewTerminals;
        for (int patience = is_tiny ? 1 : 3; patience <= 3 && !is_over(); patience += 2) {
            prove(tighten(problem, patience, context(kRecombination)));
            publish(problem);
            if (is_small && !is_over()) advance_subsets(kQuickWork);
        }
        tightened_for_ = incumbent.cutoff();
    }

    // Gives a turn to the method that is furthest behind its share. False if none is free.
    bool work() {
        constexpr double kTurnSeconds = 0.02;
        const int method = is_over() ? kNone : claim();
        if (method == kNone) return false;
        const auto started = std::chrono::steady_clock::now();
        double seconds = 0;
        for (bool goes_on = true; goes_on && seconds < kTurnSeconds && !is_over();) {
            goes_on = method == kRecombination ? recombine()
                      : method == kCuts   ? advance_cuts()
                                          : advance_subsets(100'000);
            seconds =
                std::chrono::duration<double>(std::chrono::steady_clock::now() - started).count();
        }
        const std::lock_guard lock(mutex_);
        states_[method].is_busy = false;
        states_[method].used += std::max(seconds, kTurnSeconds) / share(method);
        return true;
    }

    // On the trees within the cutoff.
    double bound() const { return bound_; }
    int rounds_without_gain() const { return rounds_without_gain_; }

    const Input input;

private:
    const Limit limit_;

public:
    Incumbent incumbent;

private:
    struct MethodState {
        Random random{0};
        double used = 0;
        bool is_busy = false;
    };
    // A method starts again once the problem has shrunk to this share of the one it works on.
    static constexpr double kRestartShare = 0.6;

    bool uses(int method) const { return methods_ >> method & 1; }
    bool is_over() const { return bound_ == kInfinity || limit_.reached(); }
    Context context(int method) {
        return {incumbent, limit_, states_[method].random, uses(kRecombination)};
    }

    double share(int method) const {
        if (method == kRecombination) return rounds_without_gain_ < 60 ? 1 : 0.2;
        return 1;
    }

    int claim() {
        const std::lock_guard lock(mutex_);
        int best = kNone;
        for (int method = 0; method < kMethodCount; ++method) {
            if (!uses(method) || states_[method].is_busy) continue;
            if (method == kSubsets && !subsets_ && !suits_subsets(*smallest_)) continue;
            if (best == kNone || states_[method].used < states_[best].used) best = method;
        }
        if (best != kNone) states_[best].is_busy = true;
        return best;
    }

    void prove(double bound) {
        const std::lock_guard lock(mutex_);
        bound_ = bound > incumbent.cutoff() ? kInfinity : std::max<double>(bound_, bound);
    }

    void publish(const Problem &problem) {
        const std::lock_guard lock(mutex_);
        if (smallest_ && bound_ == kInfinity) return;
        if (!smallest_ || problem.graph.arc_count() < smallest_->graph.arc_count())
            smallest_ = std::make_shared<const Problem>(problem);
    }

    std::shared_ptr<const Problem> smallest() {
        const std::lock_guard lock(mutex_);
        return smallest_;
    }

    static bool is_outdated(int arc_count, const Problem &smallest) {
        return smallest.graph.arc_count() < kRestartShare * arc_count;
    }

    bool recombine() {
        const auto latest = smallest();
        if (!recombination_ || is_outdated(recombination_->problem.graph.arc_count(), *latest))
            recombination_.emplace(*latest, context(kRecombination));
        const double before = incumbent.cutoff();
        recombination_->advance();
        rounds_without_gain_ = incumbent.cutoff() < before ? 0 : rounds_without_gain_ + 1;
        // A better tree lets the bounds remove more.
        if (rounds_without_gain_ % 8 == 7 &&
            incumbent.cutoff() - bound_ < 0.8 * (tightened_for_ - bound_)) {
            tightened_for_ = incumbent.cutoff();
            Problem problem = *latest;
            prove(tighten(problem, 3, context(kRecombination)));
            publish(problem);
        }
        return true;
    }

    bool suits_subsets(const Problem &problem) const {
        return SubsetSearch::suits(problem) && is_outdated(too_many_arcs_, problem);
    }

    bool advance_subsets(int work) {
        constexpr int kCompletionBounds = 4;
        const auto latest = smallest();
        if (subsets_ && is_outdated(subsets_->problem.graph.arc_count(), *latest)) subsets_.reset();
        if (!subsets_) {
            if (!suits_subsets(*latest)) return false;
            const int completions = latest->terminal_count() < 10 ? 1 : kCompletionBounds;
            subsets_.emplace(*latest, completions, states_[kSubsets].random, limit_);
        }
        const SubsetSearch::State state = subsets_->advance(incumbent.cutoff(), work, limit_);
        if (state == SubsetSearch::State::kOpen) return true;
        if (state == SubsetSearch::State::kFinished) {
            if (!subsets_->tree.empty()) incumbent.offer(subsets_->problem, subsets_->tree);
            prove(kInfinity);
        }
        too_many_arcs_ = subsets_->problem.graph.arc_count();
        subsets_.reset();
        return false;
    }

    bool advance_cuts() {
        const auto latest = smallest();
        if (!cuts_ || is_outdated(cuts_arcs_, *latest)) {
            cuts_.emplace(*latest, bound_, context(kCuts));
            cuts_arcs_ = latest->graph.arc_count();
        }
        if (!cuts_->is_finished()) cuts_->advance();
        prove(cuts_->bound());
        if (const Problem *whole = cuts_->whole()) {
            cuts_arcs_ = whole->graph.arc_count();
            publish(*whole);
        }
        return true;
    }

    const int methods_;
    std::mutex mutex_;
    std::atomic<double> bound_{0};
    std::shared_ptr<const Problem> smallest_;
    MethodState states_[kMethodCount];
    std::optional<Recombination> recombination_;
    std::optional<SubsetSearch> subsets_;
    std::optional<BranchAndCut> cuts_;
    std::atomic<int> rounds_without_gain_{0};
    double tightened_for_ = kInfinity;
    int too_many_arcs_ = std::numeric_limits<int>::max(), cuts_arcs_ = 0;
};

}  // namespace cvsap::steiner
