// Making room: like the search, but a tree that leaves its start must gain more than a set fee.
#pragma once

#include "joint_packing.hpp"

namespace cvsap::joint {

class RoomMaker : public Packing {
public:
    using Packing::Packing;

    // One try from the starts. It succeeded if it returns kNone and nothing is overloaded.
    int run(int64_t steps, const Limit &limit) {
        const double fee = kFee * problem.typical_cost;
        for (int resource : limited) loads.fine[resource] = fee * (1.2 + 0.7 * random.unit());
        if (const int unbuilt = complete(limit); unbuilt != kNone) return unbuilt;
        router.noise = 0;
        for (; steps > 0 && !limit.reached(); --steps) {
            recount();
            const Ints over = overloaded();
            if (over.empty()) break;
            note_overloads(over);
            const int resource = random.pick(over);
            if (!relieve(resource, fee, limit)) loads.fine[resource] = std::min(loads.fine[resource] * 1.6, 1e12 * fee);
        }
        if (overloaded().empty()) tidy(limit);
        return kNone;
    }

private:
    static constexpr double kFee = 30;

    // Makes the best change among the trees on the resource, if any pays its fee.
    bool relieve(int resource, double fee, const Limit &limit) {
        Ints candidates = users(resource);
        random.shuffle(candidates);
        std::stable_partition(candidates.begin(), candidates.end(), [&](int index) { return !placed[index].is_start; });
        std::optional<Change> best;
        int chosen = kNone;
        for (int index : candidates) {
            const double due = placed[index].is_start ? fee : 1e-3 * fee, wanted = best ? best->gain : 0;
            if (limit.reached() || (placed[index].is_start && wanted > relief(index) - 1.5 * fee && best)) continue;
            auto change = propose(index, resource, -due - wanted, limit);
            if (!change || (change->gain -= due) <= wanted) continue;
            best = std::move(change), chosen = index;
        }
        if (best) put(chosen, std::move(best->placement));
        if (best) send_back();
        return best.has_value();
    }

    // The fines that would go if the request's tree went.
    double relief(int index) const {
        double total = 0;
        for (const auto &[resource, amount] : placed[index].usage)
            total += loads.fine[resource] * (loads.excess(resource) - loads.excess(resource, -amount));
        return total;
    }

    // Returns each moved tree to its start, if that overloads nothing further.
    void send_back() {
        for (int index : movable) {
            if (placed[index].is_start || !problem.requests[index].may_stay) continue;
            Placement start = start_of(index);
            loads.add(placed[index], -1);
            const bool fits = loads.value(start) - start.cost <= loads.value(placed[index]) - placed[index].cost;
            loads.add(placed[index]);
            if (fits) put(index, std::move(start));
        }
    }

    void tidy(const Limit &limit) {
        for (int resource : limited) loads.fine[resource] = 1e9 * problem.typical_cost;
        for (int index : movable)
            for (int left = problem.requests[index].terminal_count() / 2 + 1; left && !placed[index].is_start && !limit.reached(); --left) {
                auto change = propose(index, kNone, 0, limit);
                if (!change || change->gain <= 0) continue;
                Placement before = placed[index];
                put(index, std::move(change->placement));
                if (!overloaded().empty()) put(index, std::move(before));
            }
        send_back();
        recount();
    }
};

}  // namespace cvsap::joint
