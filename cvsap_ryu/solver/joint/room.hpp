// Making room: like the search, but a tree that leaves its start must gain more than a move costs.
#pragma once

#include "joint/packing.hpp"

namespace cvsap::joint {

class RoomMaker : public Packing {
public:
    RoomMaker(const Problem &problem, uint64_t seed)
        : Packing(problem, seed),
          move_cost_(kMoveCost * problem.typical_cost),
          room_(problem.capacity) {
        for (size_t index = 0; index < placed.size(); ++index) {
            starts_.push_back(problem.requests[index].start.empty() ? Placement()
                                                                    : start_of(index));
            for (const Use &use : starts_.back().usage) room_[use.resource] -= use.amount;
        }
    }

    // One try from the starts, which fills `plan` if it succeeds. Returns a request for which no
    // tree was found, or kNone.
    int run(int64_t steps, const Limit &limit) {
        for (int resource : limited)
            loads.penalty[resource] = move_cost_ * (1.2 + 0.7 * random.unit());
        if (const int unbuilt = complete(limit); unbuilt != kNone) return unbuilt;
        router.noise = 0;
        for (; steps > 0 && !limit.reached(); --steps) {
            recount();
            if (const Ints over = overloaded(); !over.empty()) {
                if (plan.empty()) note_overloads(over);
                const int resource = random.pick(over);
                double &penalty = loads.penalty[resource];
                if (!relieve(resource, limit)) penalty = std::min(penalty * 1.6, 1e12 * move_cost_);
                continue;
            }
            const Usage needs = deadlock();
            if (needs.empty()) tidy(limit);
            if (needs.empty() || plan.empty()) plan = placed;
            if (needs.empty()) break;
            // Trees wait for each other. Keeping room free for one of them lets it go first.
            reserved = {needs[random.below(needs.size())]};
        }
        return kNone;
    }

    std::vector<Placement> plan;

private:
    static constexpr double kMoveCost = 30;

    // Makes the best change among the trees on the resource, if any gains more than its move costs.
    bool relieve(int resource, const Limit &limit) {
        Ints candidates = users(resource);
        random.shuffle(candidates);
        std::stable_partition(candidates.begin(), candidates.end(),
                              [&](int index) { return !placed[index].is_start; });
        std::optional<Change> best;
        int chosen = kNone;
        for (int index : candidates) {
            const double due = placed[index].is_start ? move_cost_ : 1e-3 * move_cost_,
                         wanted = best ? best->gain : 0;
            if (limit.reached() ||
                (best && placed[index].is_start && wanted > relief(index) - 1.5 * move_cost_))
                continue;
            auto change = propose(index, resource, -due - wanted, limit);
            if (!change || (change->gain -= due) <= wanted) continue;
            best = std::move(change), chosen = index;
        }
        if (!best) return false;
        put(chosen, std::move(best->placement));
        send_back();
        return true;
    }

    // The penalties that would go if the request's tree went.
    double relief(int index) const {
        double total = 0;
        for (const auto &[resource, amount] : placed[index].usage)
            total += loads.penalty[resource] *
                     (loads.excess(resource) - loads.excess(resource, -amount));
        return total;
    }

    // Returns each moved tree to its start, if that overloads nothing further.
    void send_back() {
        for (int index : movable) {
            if (placed[index].is_start || !problem.requests[index].may_stay) continue;
            const Placement &start = starts_[index], &now = placed[index];
            loads.add(now, -1);
            const bool fits =
                loads.value(start) - start.cost <= loads.value(now) - now.cost + 1e-6 * move_cost_;
            loads.add(now);
            if (fits) put(index, start);
        }
    }

    // Makes each move that finds room, for as long as any does. Returns what the rest lack.
    Usage deadlock() const {
        Ints waiting;
        for (int index : movable)
            if (!placed[index].is_start && !starts_[index].tree.empty()) waiting.push_back(index);
        Reals room = room_;
        Usage needs;
        const auto moves = [&](int index) {
            const size_t before = needs.size();
            for (const auto &[resource, amount] : placed[index].usage) {
                const double more = amount - starts_[index].amount(resource);
                if (resource < problem.first_failure() && more > std::max(room[resource], 0.0))
                    needs.push_back({resource, more});
            }
            if (needs.size() > before) return false;
            for (const Use &use : starts_[index].usage) room[use.resource] += use.amount;
            for (const Use &use : placed[index].usage) room[use.resource] -= use.amount;
            return true;
        };
        for (size_t count = waiting.size() + 1; waiting.size() < count;) {
            count = waiting.size();
            needs.clear();
            waiting.erase(std::remove_if(waiting.begin(), waiting.end(), moves), waiting.end());
        }
        return needs;
    }

    // Makes the new trees cheaper and the moves fewer, as far as the plan stays sound.
    void tidy(const Limit &limit) {
        reserved.clear();
        recount();
        for (int resource : limited) loads.penalty[resource] = 1e6 * move_cost_;
        const auto attempt = [&](int index, Placement other) {
            Placement before = placed[index];
            put(index, std::move(other));
            if (!overloaded().empty() || !deadlock().empty()) put(index, std::move(before));
        };
        for (int index : movable) {
            const Request &request = problem.requests[index];
            if (!placed[index].is_start && request.may_stay) attempt(index, starts_[index]);
            for (int left = request.terminal_count() / 2 + 1;
                 left && !placed[index].is_start && !limit.reached(); --left)
                if (auto change = propose(index, kNone, 0, limit); change && change->gain > 0)
                    attempt(index, std::move(change->placement));
        }
    }

    const double move_cost_;
    std::vector<Placement> starts_;
    Reals room_;  // What the starts leave free.
};

}  // namespace cvsap::joint
