// The kernels of the general heuristic.
#include "general/heuristic/anneal.hpp"
#include "general/heuristic/construct.hpp"

using namespace cvsap;

namespace {

bool fits_hubs(const Network &network, const Ints &parent) {
    Ints room = network.capacity;
    return std::none_of(parent.begin(), parent.end(),
                        [&](int hub) { return hub != kNone && --room[hub] < 0; });
}

double tree_cost(const Network &network, const Ints &parent, const Router &router) {
    double cost = 0;
    for (int member = 0; member < network.root; ++member)
        if (parent[member] != kNone) cost += network.cost[member] + router.length(member);
    return cost;
}

}  // namespace

extern "C" {

Distances *cvsap_search_new(const NetworkView *network) noexcept {
    try {
        return new Distances(*network);
    } catch (const std::exception &) {
        return nullptr;
    }
}

void cvsap_search_free(Distances *distances) noexcept { delete distances; }

// Replies with the parents that insertion chose, and with their tree if it is feasible.
const double *cvsap_search_first(Distances *distances, const LimitView *view) {
    return answer([&](Reply &reply) {
        const Limit limit(*view);
        const Ints parent = Insertion(*distances).run(limit);
        Tree tree;
        if (!parent.empty() && fits_hubs(distances->network, parent)) {
            Random random(0);
            Router router(*distances, random);
            router.route_all(parent, limit);
            if (router.overload == 0) tree.parent = parent, tree.route = router.route;
        }
        reply.add(parent);
        tree.write(reply);
    });
}

// The table of distances, or null if it is too large or time runs out. The calls below need it.
const double *cvsap_search_table(Distances *distances, const LimitView *limit) noexcept {
    try {
        return distances->complete(Limit(*limit)) ? distances->table.data() : nullptr;
    } catch (const std::exception &) {
        return nullptr;
    }
}

// Anneals without regard to links, which is fast. It goes on with routes if the outcome is within
// `cutoff` but does not fit the links at its cost, or if there is no cutoff. Replies with the cost
// that ignores links, and the best feasible tree.
const double *cvsap_search_anneal(Distances *distances, int wish_count, const int *members,
                                  const int *parents, int64_t steps, int64_t routed_steps,
                                  double heat, double cutoff, uint64_t seed,
                                  const LimitView *view) {
    return answer([&](Reply &reply) {
        constexpr double kUnroutedTime = 0.85;
        const Limit limit(*view), unrouted_limit({view->stop, view->seconds * kUnroutedTime});
        Random random(seed);
        const Ints start = grant_wishes(*distances, {members, members + wish_count},
                                        {parents, parents + wish_count});
        const Annealed unrouted =
            anneal(*distances, start, nullptr, {steps, heat}, random, unrouted_limit);
        Annealed routed;
        if (unrouted.cost <= cutoff) {
            const Ints &parent = unrouted.cost < kInfinity ? unrouted.tree.parent : unrouted.last;
            Router router(*distances, random);
            router.route_all(parent, limit);
            const bool fits =
                router.overload == 0 && unrouted.cost < kInfinity &&
                tree_cost(distances->network, parent, router) <= unrouted.cost * (1 + 1e-9);
            const Schedule schedule{fits && cutoff < kInfinity ? 0 : routed_steps,
                                    steps > 0 ? heat / 2 : heat};
            routed = anneal(*distances, parent, &router, schedule, random, limit);
        }
        reply.add_number(unrouted.cost);
        routed.tree.write(reply);
    });
}
}
