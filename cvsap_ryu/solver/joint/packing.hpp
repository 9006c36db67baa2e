// A tree for each request, with the overloads that they cause together.
#pragma once

#include "joint/router.hpp"

namespace cvsap::joint {

class Packing {
public:
    Packing(const Problem &problem, uint64_t seed)
        : problem(problem),
          random(seed),
          loads(problem),
          router(loads, random),
          placed(problem.requests.size()) {
        for (size_t resource = 0; resource < loads.load.size(); ++resource)
            if (problem.capacity[resource] < kInfinity)
                (problem.is_soft(resource) ? soft : limited).push_back(resource);
        for (int resource : soft) loads.penalty[resource] = kSoftPenalty * problem.typical_cost;
        for (size_t index = 0; index < placed.size(); ++index) {
            if (!problem.requests[index].is_pinned) movable.push_back(index);
            if (problem.requests[index].may_stay) put(index, start_of(index));
        }
    }

    Placement start_of(int index) const {
        return start_placement(problem, problem.requests[index]);
    }

    void put(int index, Placement placement) {
        loads.add(placed[index], -1);
        placed[index] = std::move(placement);
        loads.add(placed[index]);
    }

    // Gives the request a new tree, which keeps what it can of `from`. False if none was found.
    bool rebuild(int index, const Tree &from, const Limit &limit) {
        loads.add(placed[index], -1);
        auto built = router.build(problem.requests[index], from, limit);
        loads.add(placed[index]);
        if (built) put(index, std::move(*built));
        return built.has_value();
    }

    // Builds the trees that are missing. Returns a request for which none was found, or kNone.
    int complete(const Limit &limit) {
        for (int index : movable)
            for (int tries = 0; placed[index].tree.empty(); ++tries) {
                if (tries == 6 || limit.reached()) return index;
                router.noise = 0.2 * tries;
                rebuild(index, tries ? Tree{} : problem.requests[index].start, limit);
            }
        return kNone;
    }

    struct Change {
        Placement placement;
        double gain;
    };

    // Another tree for the request, which differs near the resource, or anywhere for kNone.
    // It does not look for one that loses more than `slack`.
    std::optional<Change> propose(int index, int resource, double slack, const Limit &limit) {
        const Placement &now = placed[index];
        loads.add(now, -1);
        const double before = loads.value(now);
        auto found = router.revise(problem.requests[index], now, centre(now.tree, resource),
                                   before + slack, limit);
        const double gain = found ? before - loads.value(*found) : 0;
        loads.add(now);
        if (!found) return {};
        return Change{std::move(*found), gain};
    }

    Ints overloaded() const {
        Ints found;
        for (int resource : limited)
            if (loads.load[resource] > problem.capacity[resource]) found.push_back(resource);
        return found;
    }

    Ints users(int resource) const {
        Ints found;
        for (int index : movable)
            if (placed[index].amount(resource)) found.push_back(index);
        return found;
    }

    // Adding and removing fractional rates leaves rounding errors behind.
    void recount() {
        std::fill(loads.load.begin(), loads.load.end(), 0);
        for (const Placement &placement : placed) loads.add(placement);
        for (const Use &use : reserved) loads.load[use.resource] += use.amount;
    }

    // What best-effort pairs share, and then the cost.
    std::pair<double, double> score() const {
        double shared = 0, cost = 0;
        for (int resource : soft) shared += loads.excess(resource);
        for (const Placement &placement : placed) cost += placement.cost;
        return {shared, cost};
    }

    // Remembers the overloads if they are the least so far, to say what is short.
    void note_overloads(const Ints &resources) {
        double total = 0;
        for (int resource : resources) total += loads.excess(resource);
        if (total < least_excess_) least_excess_ = total, closest_load = loads.load;
    }

    const Problem &problem;
    Random random;
    Loads loads;
    Router router;
    std::vector<Placement> placed;
    Ints limited, soft, movable;
    Usage reserved;  // Counts as load from the next recount on.
    Reals closest_load;

private:
    static constexpr double kSoftPenalty = 1e5;

    int centre(const Tree &tree, int resource) {
        const int offset = random.below(tree.size()),
                  failures = problem.group_count + problem.node_count;
        const int couple = resource < problem.first_failure()
                               ? 0
                               : (resource - problem.first_failure()) / failures;
        for (size_t step = 0; resource != kNone && step < tree.size(); ++step) {
            const Point &point = tree[(offset + step) % tree.size()];
            if (resource == problem.site(point.node)) return point.node;
            if (point.arc == kNone) continue;
            bool is_here = resource == problem.pool[point.arc] ||
                           resource == problem.node_failure(couple, point.node);
            if (resource >= problem.first_failure())
                for (int group : problem.groups[point.arc])
                    is_here |= resource == problem.group_failure(couple, group);
            if (is_here) return tree[point.parent].node;
        }
        return tree[offset].node;
    }

    double least_excess_ = kInfinity;
};

}  // namespace cvsap::joint
