// Cheap trees that fit together. Trees are solved anew one window at a time. The penalty on an
// overload rises until a tree gives way, and all penalties fall whenever everything fits.
#pragma once

#include "joint/dual.hpp"
#include "joint/packing.hpp"

namespace cvsap::joint {

class Search : public Packing {
public:
    Search(const Problem &problem, uint64_t seed) : Packing(problem, seed) {
        for (int resource : limited) loads.penalty[resource] = 2 * problem.typical_cost;
    }

    // Starts afresh from the relaxation's trees. Half of each price is paid on any use, and the
    // rest with the penalty, so that a tree on a full link gives way to one that needs it more.
    void follow(const Dual &dual, const Limit &limit) {
        for (int resource : limited) {
            loads.price[resource] = 0.5 * dual.best[resource];
            loads.penalty[resource] = 0.6 * dual.best[resource] + 0.3 * problem.typical_cost;
        }
        router.noise = 0;
        for (int index : movable) {
            const Dual::Subproblem &subproblem = dual.subproblems[index];
            router.discount = subproblem.split ? &subproblem.share : nullptr;
            if (subproblem.split || !subproblem.tree.empty())
                rebuild(index, subproblem.tree, limit);
        }
        router.discount = nullptr;
    }

    // Returns a request for which no tree was found, or kNone.
    int run(int64_t steps, bool until_it_fits, const Limit &limit) {
        if (const int unbuilt = complete(limit); unbuilt != kNone) return unbuilt;
        const double rise = until_it_fits ? kHastyRise : kRise;
        for (;; --steps) {
            if (steps % 64 == 0) recount();
            const Ints over = overloaded();
            if (over.empty()) record();
            else if (best.empty()) note_overloads(over);
            if (steps <= 0 || movable.empty() || (until_it_fits && !best.empty())) return kNone;
            if (limit.reached()) return kNone;
            if (over.empty()) scale_penalties(kFall);
            if (over.empty() || random.unit() < kFreeSteps)
                improve(random.pick(movable), kNone, limit);
            else relieve(random.pick(over), rise, limit);
        }
    }

    std::vector<Placement> best;
    bool has_news = false;

private:
    // How penalties change: that of an overload rises by kRise (kHastyRise until something fits),
    // all others by kGeneralRise with it, and all are multiplied by kFall when everything fits.
    static constexpr double kRise = 0.3, kHastyRise = 1, kGeneralRise = 0.02, kFall = 0.95;
    // The share of steps that go to any tree while something is overloaded.
    static constexpr double kFreeSteps = 0.3;
    // The mean loss that a step may make, in typical link costs, and the most noise on those.
    static constexpr double kHeat = 0.1, kNoise = 0.5;

    void record() {
        if (!best.empty() && !(score() < best_score_)) return;
        recount();
        if (!overloaded().empty()) return;
        best = placed, best_score_ = score(), has_news = true;
        best_score_.second *= 1 - 1e-12;
    }

    void scale_penalties(double factor) {
        const double least = 0.01 * problem.typical_cost, most = 1e13 * problem.typical_cost;
        for (int resource : limited)
            loads.penalty[resource] = std::clamp(loads.penalty[resource] * factor, least, most);
    }

    // The penalty rises unless a tree gains by the change: to move the overload is not enough.
    void relieve(int resource, double rise, const Limit &limit) {
        const Ints candidates = users(resource);
        if (candidates.empty() || improve(random.pick(candidates), resource, limit)) return;
        double &penalty = loads.penalty[resource];
        penalty += rise / candidates.size() * (penalty + 0.1 * problem.typical_cost);
        scale_penalties(1 + kGeneralRise / candidates.size());
    }

    bool improve(int index, int resource, const Limit &limit) {
        const double slack = -kHeat * problem.typical_cost * std::log(random.unit());
        router.noise = random.below(2) ? kNoise * random.unit() : 0;
        auto change = propose(index, resource, slack, limit);
        if (change && change->gain >= -slack) put(index, std::move(change->placement));
        return change && change->gain > 1e-6 * problem.typical_cost;
    }

    std::pair<double, double> best_score_;
};

}  // namespace cvsap::joint
