// The kernels for delay bounds, pairs and several requests.
#include "bindings/kernel.hpp"
#include "joint/room.hpp"
#include "joint/search.hpp"

using cvsap::Ints, cvsap::Limit, cvsap::Lists, cvsap::Owned, cvsap::Reals;
using namespace cvsap::joint;

namespace {

std::vector<Tree> trees_of(const Lists &lists) {
    std::vector<Tree> trees;
    for (const Ints &flat : lists) trees.push_back(tree_of(flat));
    return trees;
}

// A request for which no tree was found, or -1; the least overload, if nothing fitted; and the
// trees, with an empty one for a request that keeps its start.
std::tuple<int, Reals, Lists> outcome(const Packing &packing, int unbuilt,
                                      const std::vector<Placement> &found) {
    Lists trees;
    for (const Placement &placement : found)
        trees.push_back(placement.is_start ? Ints{} : flattened(placement.tree));
    return {unbuilt, found.empty() ? packing.closest_load : Reals{}, trees};
}

}  // namespace

CVSAP_KERNEL(joint_problem,
             (int node_count, int pool_count, int group_count, double rate_unit,
              double typical_cost, Ints tail, Ints head, Ints pool, Reals cost, Lists groups,
              Ints group_spans, Reals delay, Reals capacity, Ints couple_is_soft),
             Owned<Problem>) {
    return std::make_unique<Problem>(Network{node_count, pool_count, group_count, rate_unit,
                                             typical_cost, tail, head, pool, cost, groups,
                                             group_spans, delay, capacity, couple_is_soft});
}

// All requests must be added before any search or dual is made. Returns the request's index.
CVSAP_KERNEL(joint_add_request,
             (Problem &problem, bool is_reversed, int root, int root_capacity, double rate,
              double max_delay, Ints terminals, Ints site_capacity, Reals site_cost, bool may_stay,
              bool is_pinned, Ints start, Ints idle_sites, Ints avoided_arcs, Lists couples),
             int) {
    Terms terms{is_reversed,   root,      root_capacity, rate,      max_delay,      terminals,
                site_capacity, site_cost, may_stay,      is_pinned, tree_of(start), idle_sites};
    problem.requests.emplace_back(problem, std::move(terms), avoided_arcs, couples);
    return problem.requests.size() - 1;
}

CVSAP_KERNEL(joint_search, (const Problem &problem, uint64_t seed), Owned<Search>) {
    return std::make_unique<Search>(problem, seed);
}

CVSAP_KERNEL(joint_search_run,
             (Search &search, const Lists &trees, const Dual *dual, int64_t steps,
              bool until_it_fits, const Limit &limit),
             int, Reals, Lists) {
    if (dual) search.follow(*dual, limit);
    for (size_t index = 0; index < trees.size(); ++index)
        if (!trees[index].empty()) search.rebuild(index, tree_of(trees[index]), limit);
    const int unbuilt = search.run(steps, until_it_fits, limit);
    return std::exchange(search.has_news, false) ? outcome(search, unbuilt, search.best)
                                                 : outcome(search, unbuilt, {});
}

CVSAP_KERNEL(joint_make_room,
             (const Problem &problem, int64_t steps, uint64_t seed, const Limit &limit), int, Reals,
             Lists) {
    RoomMaker maker(problem, seed);
    const int unbuilt = maker.run(steps, limit);
    return outcome(maker, unbuilt, maker.plan);
}

CVSAP_KERNEL(joint_dual, (const Problem &problem, const Ints &is_whole, const Lists &trees),
             Owned<Dual>) {
    return std::make_unique<Dual>(problem, is_whole, trees_of(trees));
}

// Returns the bound, whether it can rise no further, and the first multipliers.
CVSAP_KERNEL(joint_dual_improve,
             (Dual &dual, double upper, double enough, int rounds, int threads, int price_count,
              const Limit &limit),
             double, bool, Reals) {
    dual.improve(upper, enough, rounds, threads, limit);
    return {dual.bound, dual.is_done, Reals(dual.best.begin(), dual.best.begin() + price_count)};
}
