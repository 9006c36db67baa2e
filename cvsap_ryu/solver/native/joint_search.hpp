// Cheap trees that fit together. Trees are solved anew one window at a time. The fine on an
// overload rises until a tree gives way, and all fines fall whenever everything fits.
#pragma once

#include <cstdlib>
#include "joint_dual.hpp"
#include "joint_packing.hpp"

namespace cvsap::joint {

inline double P(const char *name, double fallback) { const char *v = getenv(name); return v ? atof(v) : fallback; }

class Search : public Packing {
public:
    Search(const Problem &problem, uint64_t seed) : Packing(problem, seed) {
        for (int resource : limited) loads.fine[resource] = P("F0", 2) * problem.typical_cost;
    }

    // Starts afresh from the relaxation's trees and prices.
    void follow(const Dual &dual, const Limit &limit) {
        for (int resource : limited) {
            loads.price[resource] = P("TH", 0.5) * dual.best[resource];
            loads.fine[resource] = P("FM", 0.6) * dual.best[resource] + P("F1", 0.3) * problem.typical_cost;
        }
        router.noise = 0;
        for (int index : movable) {
            const Dual::Part &part = dual.parts[index];
            router.guide = part.split ? &part.share : nullptr;
            if (part.split || !part.tree.empty()) rebuild(index, part.tree, limit);
        }
        router.guide = nullptr;
        is_hasty_ = false;
    }

    // Returns a request for which no tree was found, or kNone.
    int run(int64_t steps, bool until_it_fits, const Limit &limit) {
        if (const int unbuilt = complete(limit); unbuilt != kNone) return unbuilt;
        for (;; --steps) {
            if (steps % 64 == 0) recount();
            const Ints over = overloaded();
            if (over.empty()) record();
            else if (best.empty()) note_overloads(over);
            if (steps <= 0 || movable.empty() || (until_it_fits && !best.empty()) || limit.reached()) return kNone;
            if (over.empty()) relax(limit);
            else if (random.unit() < any_) improve(random.pick(movable), kNone, limit);
            else relieve(random.pick(over), limit);
        }
    }

    std::vector<Placement> best;
    bool has_news = false;

private:
    void record() {
        if (!best.empty() && !(score() < best_score_)) return;
        recount();
        if (!overloaded().empty()) return;
        best = placed, best_score_ = score(), has_news = true;
        best_score_.second *= 1 - 1e-12;
        is_hasty_ = false;
    }

    void relax(const Limit &limit) {
        for (int resource : limited) {
            loads.fine[resource] = std::max(loads.fine[resource] * (1 - decay_), 0.01 * problem.typical_cost);
        }
        improve(random.pick(movable), kNone, limit);
    }

    void relieve(int resource, const Limit &limit) {
        const Ints candidates = users(resource);
        if (candidates.empty()) return;
        const double before = loads.load[resource];
        improve(random.pick(candidates), resource, limit);
        if (loads.load[resource] < before) return;
        double &fine = loads.fine[resource];
        const double rise = (is_hasty_ ? 1 : rise_) / candidates.size();
        fine = std::min(fine + rise * (fine + 0.1 * problem.typical_cost), 1e13 * problem.typical_cost);
        if (forget_) for (int other : limited) if (!loads.excess(other)) loads.fine[other] *= 1 - forget_ * rise;
    }

    void improve(int index, int resource, const Limit &limit) {
        const double slack = -heat_ * problem.typical_cost * std::log(random.unit());
        router.noise = random.below(2) ? noise_ * random.unit() : 0;
        auto change = propose(index, resource, slack, limit);
        if (change && change->gain >= -slack) put(index, std::move(change->placement));
    }

    std::pair<double, double> best_score_;
    bool is_hasty_ = true;
    double any_ = P("ANY", 0.3), decay_ = P("DEC", 0.05), rise_ = P("RISE", 0.3), heat_ = P("HEAT", 0.1), noise_ = P("NOISE", 0.5), forget_ = P("FORGET", 0.001);
};

}  // namespace cvsap::joint
