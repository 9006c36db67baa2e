// Simulated annealing over the choice of sites and parents, and over routes where links are tight.
#pragma once

#include <cmath>

#include "general/heuristic/moves.hpp"

namespace cvsap {

struct Schedule {
    int64_t steps;
    double heat;  // The first temperature, as a share of the mean cost of a path.
};

struct Annealed {
    Tree tree;                // Empty unless it respects every capacity.
    double cost = kInfinity;  // Of `tree`.
    Ints last;                // The parents at the end, feasible or not.
};

inline double mean_path_cost(const Network &network, const Assignment &assignment) {
    double paths = assignment.cost;
    for (int member : assignment.members) paths -= network.cost[member];
    const double scale = std::max(paths, assignment.cost / 8) / assignment.members.size();
    return scale > 0 ? scale : 1;
}

// Cools by steps or by time, whichever runs out first. A router must hold the routes of `parents`.
inline Annealed anneal(const Distances &distances, const Ints &parents, Router *router,
                       Schedule schedule, Random &random, const Limit &limit) {
    constexpr int kBatch = 256;
    constexpr double kFinalHeat = 0.03, kPenaltyDrift = 1.03;
    Assignment assignment(distances, parents, router);
    Moves moves(distances, assignment, random);
    Annealed best;
    const auto keep_if_best = [&] {
        if (assignment.cost >= best.cost || !assignment.is_feasible()) return;
        best.cost = assignment.cost;
        best.tree.parent = assignment.parent;
        if (router) best.tree.route = router->route;
    };
    keep_if_best();
    if (router) router->penalty = mean_path_cost(distances.network, assignment);

    const double time_before = limit.used();
    for (int64_t step = 0; step < schedule.steps; step += kBatch) {
        const double time = limit.used();
        if (time >= 1) break;
        const double progress =
            std::max(double(step) / schedule.steps, (time - time_before) / (1 - time_before));
        const double scale = mean_path_cost(distances.network, assignment);
        const double temperature =
            scale * schedule.heat * std::pow(kFinalHeat / schedule.heat, progress);
        for (int count = 0; count < kBatch; ++count) {
            Move &move = moves.draw();
            if (move.empty()) continue;
            if (assignment.attempt(move, -temperature * std::log(float(random.unit()))))
                keep_if_best();
        }
        // The search does best along the edge of what the links can carry.
        if (router) {
            router->penalty *= router->overload ? kPenaltyDrift : 1 / kPenaltyDrift;
            router->penalty =
                std::clamp(router->penalty, scale / 16, assignment.excess_penalty + scale);
        }
    }
    best.last = assignment.parent;
    return best;
}

}  // namespace cvsap
