// The kernels of the general heuristic.
#include "bindings/kernel.hpp"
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

CVSAP_KERNEL(member_distances, (const Network &network), Owned<Distances>) {
    return std::make_unique<Distances>(network);
}

// Returns the parents that cheapest insertion chose, and their tree if it is feasible.
CVSAP_KERNEL(first_tree, (Distances &distances, const Limit &limit), Ints, Lists) {
    const Ints parent = Insertion(distances).run(limit);
    Tree tree;
    if (!parent.empty() && fits_hubs(distances.network, parent)) {
        Random random(0);
        Router router(distances, random);
        router.route_all(parent, limit);
        if (router.overload == 0) tree.parent = parent, tree.route = router.route;
    }
    return {parent, tree.branches()};
}

// From each member to each hub; empty if that is too large or time runs out. Annealing needs it.
CVSAP_KERNEL(distance_table, (Distances &distances, const Limit &limit), RealsView) {
    distances.complete(limit);
    return &distances.table;
}

// Anneals without regard to links, which is fast. It goes on with routes if the outcome is within
// `cutoff` but does not fit the links at its cost, or if there is no cutoff. Returns the cost that
// ignores links, and the best feasible tree.
CVSAP_KERNEL(anneal,
             (Distances &distances, const Ints &members, const Ints &parents, int64_t steps,
              int64_t routed_steps, double heat, double cutoff, uint64_t seed, const Limit &limit),
             double, Lists) {
    constexpr double kUnroutedTime = 0.85;
    Random random(seed);
    const Ints start = assign_parents(distances, span_of(members), span_of(parents));
    const Annealed unrouted =
        anneal(distances, start, nullptr, {steps, heat}, random, limit.share(kUnroutedTime));
    if (unrouted.cost > cutoff) return {unrouted.cost, {}};
    const Ints &parent = unrouted.cost < kInfinity ? unrouted.tree.parent : unrouted.last;
    Router router(distances, random);
    router.route_all(parent, limit);
    const bool fits = router.overload == 0 && unrouted.cost < kInfinity &&
                      tree_cost(distances.network, parent, router) <= unrouted.cost * (1 + 1e-9);
    const Schedule schedule{fits && cutoff < kInfinity ? 0 : routed_steps,
                            steps > 0 ? heat / 2 : heat};
    return {unrouted.cost,
            anneal(distances, parent, &router, schedule, random, limit).tree.branches()};
}
