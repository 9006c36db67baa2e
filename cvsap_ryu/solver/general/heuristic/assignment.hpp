// A tree under local search: who has which parent, and what a change of parents would cost.
#pragma once

#include "general/heuristic/router.hpp"

namespace cvsap {

struct Change {
    int member, parent;  // A parent of kNone closes the site.
};
// Names each member once, and leaves no child on a closed site.
using Move = std::vector<Change>;

class Assignment {
public:
    // Without a router, every path is a shortest one and link capacities are ignored.
    Assignment(const Distances &distances, const Ints &parents, Router *router)
        : parent(parents),
          children(parents.size()),
          room(distances.network.capacity),
          price(parents.size(), 0),
          distances_(distances),
          network_(distances.network),
          router_(router) {
        for (int member = 0; member < network_.root; ++member) {
            if (parent[member] == kNone) continue;
            members.push_back(member);
            children[parent[member]].push_back(member);
            excess += --room[parent[member]] < 0;
            cost += price[member] = laid_price(member);
        }
        excess_penalty = 1 + cost + *std::max_element(network_.cost.begin(), network_.cost.end());
    }

    bool is_open(int hub) const { return hub == network_.root || parent[hub] != kNone; }
    bool is_feasible() const { return excess == 0 && (!router_ || router_->overload == 0); }
    bool is_below(int member, int ancestor) const {
        while (member != kNone && member != ancestor) member = parent[member];
        return member == ancestor;
    }

    // Makes the move if it keeps the tree a tree and costs at most `allowance`, penalties included.
    bool attempt(Move &move, double allowance) {
        for (const auto &[member, hub] : move)
            allowance -= least_price(member, hub) - price[member];
        const double link_relief = router_ ? router_->overload * router_->penalty : 0;
        if (allowance + excess * excess_penalty + link_relief < 0) return false;

        const int excess_before = excess;
        exchange(move);
        allowance -= (excess - excess_before) * excess_penalty;
        if (allowance + link_relief < 0 || has_cycle(move) ||
            (router_ && !reroute(move, allowance))) {
            exchange(move);
            return false;
        }
        for (const auto &[member, former] : move) {
            erase(former == kNone ? members : children[former], member);
            if (former == kNone) members.push_back(member);
            if (parent[member] == kNone) erase(members, member);
            else children[parent[member]].push_back(member);
            cost -= price[member];
            cost += price[member] = laid_price(member);
        }
        return true;
    }

    Ints parent, members;
    std::vector<Ints> children;
    Ints room;
    Reals price;  // Of a member's path, and of the member itself.
    double cost = 0;
    int excess = 0;  // Children beyond the hubs' capacities.
    double excess_penalty;

private:
    static void erase(Ints &items, int item) {
        const auto place = std::find(items.begin(), items.end(), item);
        if (place == items.end()) return;
        *place = items.back();
        items.pop_back();
    }

    double least_price(int member, int hub) const {
        return hub == kNone ? 0 : distances_(member, hub) + network_.cost[member];
    }
    double laid_price(int member) const {
        if (!router_ || parent[member] == kNone) return least_price(member, parent[member]);
        return router_->length(member) + network_.cost[member];
    }

    // Swaps the move's parents with the present ones, so a second call undoes the first.
    void exchange(Move &move) {
        for (auto &[member, hub] : move) {
            if (parent[member] != kNone) excess -= room[parent[member]]++ < 0;
            if (hub != kNone) excess += --room[hub] < 0;
            std::swap(parent[member], hub);
        }
    }

    // A new cycle holds a moved site, and is no longer than the number of members.
    bool has_cycle(const Move &move) const {
        for (const Change &change : move) {
            if (!network_.is_site(change.member)) continue;
            int steps = members.size() + move.size();
            for (int at = parent[change.member]; at != kNone; at = parent[at])
                if (at == change.member || steps-- == 0) return true;
        }
        return false;
    }

    bool reroute(const Move &move, double slack) {
        if (former_routes_.size() < move.size()) former_routes_.resize(move.size());
        const int overload_before = router_->overload;
        for (size_t index = 0; index < move.size(); ++index) {
            router_->lift(move[index].member);
            former_routes_[index].clear();
            former_routes_[index].swap(router_->route[move[index].member]);
        }
        slack += (overload_before - router_->overload) * router_->penalty;
        for (const Change &change : move) {
            if (slack < 0 || parent[change.member] == kNone) continue;
            slack -= router_->find(change.member, parent[change.member], slack);
            router_->lay(change.member);
        }
        if (slack >= 0) return true;
        for (size_t index = 0; index < move.size(); ++index) {
            router_->lift(move[index].member);
            former_routes_[index].swap(router_->route[move[index].member]);
            router_->lay(move[index].member);
        }
        return false;
    }

    const Distances &distances_;
    const Network &network_;
    Router *router_;
    std::vector<Ints> former_routes_;
};

}  // namespace cvsap
