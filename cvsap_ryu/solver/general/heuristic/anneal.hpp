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

inline double mean_path_cost(const Network &network, const Layout &layout) {
    double paths = layout.cost;
    for (int member : layout.members) paths -= network.cost[member];
    const double scale = std::max(paths, layout.cost / 8) / layout.members.size();
    return scale > 0 ? scale : 1;
}

// Cools by steps or by time, whichever runs out first. A router must hold the routes of `parents`.
inline Annealed anneal(const Distances &distances, const Ints &parents, Router *router,
                       Schedule schedule, Random &random, const Limit &limit) {
    constexpr int kBatch = 256;
    constexpr double kFinalHeat = 0.03, kPenaltyDrift = 1.03;
    Layout layout(distances, parents, router);
    Moves moves(distances, layout, random);
    Annealed best;
    const auto keep_if_best = [&] {
        if (layout.cost >= best.cost || !layout.is_feasible()) return;
        best.cost = layout.cost;
        best.tree.parent = layout.parent;
        if (router) best.tree.route = router->route;
    };
    keep_if_best();
    if (router) router->penalty = mean_path_cost(distances.network, layout);

    const double time_before = limit.used();
    for (int64_t step = 0; step < schedule.steps; step += kBatch) {
        const double time = limit.used();
        if (time >= 1) break;
        const double progress =
            std::max(double(step) / schedule.steps, (time - time_before) / (1 - time_before));
        const double scale = mean_path_cost(distances.network, layout);
        const double temperature =
            scale * schedule.heat * std::pow(kFinalHeat / schedule.heat, progress);
        for (int count = 0; count < kBatch; ++count) {
            Move &move = moves.draw();
            if (move.empty()) continue;
            if (layout.attempt(move, -temperature * std::log(float(random.unit())))) keep_if_best();
        }
        // The search does best along the edge of what the links can carry.
        if (router) {
            router->penalty *= router->overload ? kPenaltyDrift : 1 / kPenaltyDrift;
            router->penalty =
                std::clamp(router->penalty, scale / 16, layout.excess_penalty + scale);
        }
    }
    best.last = layout.parent;
    return best;
}

}  // namespace cvsap
