// One thread's share of the branch, cut and price on the flow model.
#pragma once

#include "general/exact/pricing.hpp"
#include "general/exact/primal_dual.hpp"
#include "general/exact/search_tree.hpp"
#include "general/exact/separation.hpp"

namespace cvsap::flow {

struct Goal {
    double cutoff;  // Trees that cost more are of no interest.
    double margin;  // The best tree costs this much more than the cutoff.
    bool seeks_trees = true;

    // Single precision may not get a bound past the cutoff, but it gets past this.
    double undecidable_above() const {
        constexpr double kResolution = 2e-5;
        return std::min(cutoff, cutoff * (1 - kResolution) + margin);
    }
};

class NodeSolver {
public:
    NodeSolver(SearchTree &tree, uint64_t seed)
        : tree_(tree),
          network_(tree.model.network),
          lp_(tree.model, tree.scale),
          pricing_(tree.model, tree.scale),
          random_(seed) {}

    // Whether it has a node to work on.
    bool find_work(const Goal &goal) {
        constexpr double kDivingShare = 0.2;
        if (subproblem_) return true;
        std::optional<Node> node = tree_.take(goal.cutoff);
        if (!node) return false;
        subproblem_.emplace(*node->start);
        for (const auto &[split, up] : node->splits) split.apply(network_, *subproblem_, up);
        begin(std::move(*node));
        if (is_root()) pricing_.add_first_columns(*subproblem_);
        is_diving_ = goal.cutoff == kInfinity || dived_ <= kDivingShare * visited_;
        return true;
    }

    // One round on the node: LP steps, pricing and cuts, and then maybe a split. It may come
    // upon a tree within the cutoff.
    Annealed advance(const Goal &goal, const Limit &limit) {
        constexpr int kMostRounds = 12;
        constexpr int kMostRootRounds = 200;
        constexpr int kPatience = 30;
        constexpr size_t kFewSplits = 6;
        if (node_.bound > goal.cutoff) return release(), Annealed{};
        const double estimate = lp_.run(*subproblem_, steps(), limit);
        const double bound = pricing_.evaluate(*subproblem_);
        tree_.raise(node_, bound);
        bounds_.push_back(node_.bound);
        if (bound > goal.cutoff || bound == kInfinity) {
            learn(std::min(goal.cutoff, estimate));
            return release(), Annealed{};
        }
        pricing_.fix(*subproblem_, goal.cutoff);
        pricing_.renew_columns(*subproblem_);
        if (node_.bound > goal.undecidable_above()) {
            if (++close_rounds_ > 3) set_aside();
            return {};
        }

        const double misfit = std::abs(subproblem_->cost(network_) - estimate) / 2;
        const double error = std::max(std::abs(estimate - bound), misfit) / worthwhile(goal);
        separate(error, limit);
        if (is_root() && rounds() > kRoughRounds)
            tree_.share(std::make_shared<LpSolution>(*subproblem_));
        const bool is_late = rounds() >= (is_root() ? kMostRootRounds : kMostRounds);
        const bool is_solved = is_settled(goal, error) && estimate < goal.cutoff;
        if (!is_solved && !is_late) return {};
        // With no tree to beat, an LP that does not settle is likely to have no solution.
        if (goal.cutoff == kInfinity && error > 1) return set_aside(), Annealed{};

        learn(estimate);
        const auto solution = std::make_shared<LpSolution>(*subproblem_);
        tree_.share(solution);
        const std::vector<Split> splits = tree_.branching.candidates(*subproblem_);
        const bool is_nearly_whole = splits.size() < kFewSplits || splits[0].kind > Split::kSite;
        if (goal.seeks_trees && is_nearly_whole) {
            Annealed found =
                round_off(tree_.distances, *solution, kPolish, goal.cutoff, random_, limit);
            if (found.cost < kInfinity) return found;
        }
        if (!splits.empty()) branch(choose(splits, estimate, goal, limit), estimate, goal);
        else if (++whole_rounds_ > kPatience) set_aside();
        return {};
    }

private:
    // The root's first rounds mostly collect columns.
    static constexpr int kRoughRounds = 8;
    static constexpr Rounding kPolish{0, 50, 0.05};

    bool is_root() const { return node_.splits.empty(); }
    int rounds() const { return bounds_.size(); }

    int steps() const {
        constexpr int kMostSteps = 150;
        constexpr int kNodeSteps = 70;
        constexpr int kGrowth = 10;
        constexpr double kManyTerminals = 150;
        // Duals converge more slowly on large instances, so those get more steps.
        const double size = std::max(1.0, network_.terminal_count / kManyTerminals);
        if (!is_root()) return size * std::min(2 * kMostSteps, kNodeSteps + kGrowth * rounds());
        return (rounds() > kRoughRounds ? size : 1) * std::min(kMostSteps, 24 + 4 * rounds());
    }

    // The gap by which progress on the node is judged.
    double worthwhile(const Goal &goal) const {
        constexpr double kLeastGap = 0.02;
        constexpr double kRootGap = 0.005;
        constexpr double kNodeGap = 0.01;
        const double gap =
            std::min(goal.cutoff - node_.bound, node_.bound * (is_root() ? kRootGap : kNodeGap));
        return std::max(gap, kLeastGap * tree_.scale);
    }

    bool is_settled(const Goal &goal, double error) const {
        constexpr double kNodeError = 0.3;
        constexpr double kRootError = 0.1;
        constexpr double kRootGain = 0.05;
        constexpr int kWindow = 6;
        if (!is_root()) return error < kNodeError;
        return rounds() > kRoughRounds + kWindow && error < kRootError &&
               node_.bound - bounds_[rounds() - 1 - kWindow] < kRootGain * worthwhile(goal);
    }

    void separate(double error, const Limit &limit) {
        constexpr double kCuttingError = 0.5;
        constexpr int kRootPause = 2;
        constexpr double kNodeShare = 0.3;

        if (is_root() && rounds() <= kRoughRounds) return;
        Separation separation(tree_.model, *subproblem_);
        separation.add_link_rows();
        separation.add_degree_rows();
        const bool is_due = is_root() ? error < kCuttingError && rounds() >= last_cut_ + kRootPause
                                      : rounds() == 1 && random_.unit() < kNodeShare;
        if (is_due || (!tree_.model.carries_all && rounds() % 2))
            separation.add_connectivity_rows(limit);
        if (is_due) separation.add_capacity_rows(random_, limit), last_cut_ = rounds();
    }

    // Strong branching: a few LP steps on each side of the best splits with no pseudocosts.
    const Split &choose(const std::vector<Split> &splits, double estimate, const Goal &goal,
                        const Limit &limit) {
        constexpr int kMostTried = 8;
        constexpr int kTrialSteps = 60;
        const Split *best = &splits[0];
        double best_score = 0;
        int tried = splits.size() > 1 ? 0 : kMostTried;
        for (const Split &split : splits) {
            if (!tree_.branching.knows(split) && tried++ < kMostTried)
                for (bool up : {false, true}) {
                    Subproblem trial = *subproblem_;
                    split.apply(network_, trial, up);
                    const double outcome =
                        std::min(lp_.run(trial, kTrialSteps, limit), goal.cutoff);
                    tree_.branching.learn(split, up, outcome - estimate);
                }
            const double score = tree_.branching.score(split);
            if (score > best_score) best_score = score, best = &split;
        }
        return *best;
    }

    // It stays with one side while diving for a tree, or while that side is among the best.
    void branch(const Split &split, double estimate, const Goal &goal) {
        constexpr double kAmongTheBest = 0.25;
        constexpr double kLeaning = 0.3;
        const bool up = split.shift(false) > (split.kind == Split::kCount ? 0.5 : kLeaning);
        Node near{node_.bound, estimate, tree_.store(*subproblem_), {}};
        if (!near.start) near.start = node_.start, near.splits = node_.splits;
        Node far = near;
        near.splits.emplace_back(split, up);
        far.splits.emplace_back(split, !up);
        tree_.put(std::move(far));
        const double least = tree_.least_open_bound();
        if (!is_diving_ && node_.bound > least + kAmongTheBest * (goal.cutoff - least)) {
            tree_.put(std::move(near));
            return release();
        }
        split.apply(network_, *subproblem_, up);
        begin(std::move(near));
        dived_ += is_diving_;
    }

    void begin(Node node) {
        node_ = std::move(node);
        bounds_.clear();
        last_cut_ = close_rounds_ = whole_rounds_ = 0;
        has_learnt_ = is_root();
        ++visited_;
        ++tree_.node_count;
    }

    void learn(double estimate) {
        if (std::exchange(has_learnt_, true)) return;
        const auto &[split, up] = node_.splits.back();
        tree_.branching.learn(split, up, estimate - node_.estimate);
    }

    void set_aside() {
        tree_.set_aside(node_, *subproblem_);
        release();
    }

    void release() {
        tree_.release(node_);
        node_ = {};
        subproblem_.reset();
    }

    SearchTree &tree_;
    const Network &network_;
    PrimalDual lp_;
    Pricing pricing_;
    Random random_;
    Node node_;
    std::optional<Subproblem> subproblem_;
    Reals bounds_;  // The node's, after each round.
    int last_cut_ = 0, close_rounds_ = 0, whole_rounds_ = 0;
    int64_t visited_ = 0, dived_ = 0;
    bool has_learnt_ = false, is_diving_ = false;
};

}  // namespace cvsap::flow
