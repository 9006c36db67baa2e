// Random neighbours of a tree.
#pragma once

#include "general/heuristic/assignment.hpp"

namespace cvsap {

class Moves {
public:
    Moves(const Distances &distances, const Assignment &assignment, Random &random)
        : distances_(distances),
          network_(distances.network),
          assignment_(assignment),
          parent_(assignment.parent),
          random_(random) {}

    // Empty if the draw led nowhere.
    Move &draw() {
        move_.clear();
        const int member = random_.pick(assignment_.members);
        const int hub = hub_near(member), dice = random_.below(32);
        const int site = network_.is_site(member) ? member : parent_[member];
        if (hub == member) return move_;
        if (hub == parent_[member]) move_.push_back({member, hub});  // Only the route changes.
        else if (dice == 0 && member == site) close(site);
        else if (assignment_.is_open(hub)) join(member, hub);
        else if (dice < 3 || site == network_.root) open(hub, member);
        else relocate(site, hub);
        return move_;
    }

private:
    int hub_near(int member) {
        const Ints &hubs = distances_.near_hubs[member];
        if (random_.below(32) == 0) return parent_[random_.pick(assignment_.members)];
        if (random_.below(64) == 0) return network_.root - random_.below(network_.hub_count());
        return hubs[random_.below(1 + random_.below(1 + random_.below(hubs.size())))];
    }

    bool is_moved(int member) const {
        return std::any_of(move_.begin(), move_.end(),
                           [&](const Change &change) { return change.member == member; });
    }

    int room_after_move(int hub) const {
        int room = assignment_.room[hub];
        for (const Change &change : move_)
            room += (parent_[change.member] == hub) - (change.parent == hub);
        return room;
    }

    // The member joins the hub and may push out a child, which may push out another. The last
    // one takes the place that the member left.
    void join(int member, int hub) {
        const int vacated = parent_[member];
        if (network_.is_site(member) && random_.below(2) && assignment_.is_below(hub, member))
            return turn_over(member, hub);
        for (;;) {
            move_.push_back({member, hub});
            if (hub == vacated || assignment_.children[hub].empty()) return;
            if (assignment_.room[hub] > 0 && random_.below(2)) return;
            member = random_.pick(assignment_.children[hub]);
            if (is_moved(member)) return move_.clear();
            hub = random_.below(2) ? vacated : hub_near(member);
            if (hub == member || !assignment_.is_open(hub)) hub = vacated;
        }
    }

    // A descendant becomes the top of the site's subtree: the chain between them is reversed.
    void turn_over(int site, int descendant) {
        int above = parent_[site];
        if (random_.below(4) == 0) above = hub_near(descendant);
        if (above == descendant || !assignment_.is_open(above)) return;
        for (int at = descendant; above != site; above = at, at = parent_[at])
            move_.push_back({at, above});
        if (assignment_.room[descendant] <= 0 && !assignment_.children[descendant].empty())
            move_.push_back({random_.pick(assignment_.children[descendant]), site});
    }

    void relocate(int site, int replacement) {
        move_.push_back({site, kNone});
        move_.push_back({replacement, parent_[site]});
        for (int child : assignment_.children[site]) move_.push_back({child, replacement});
    }

    // The site takes the member's place, and attracts others that it serves better.
    void open(int site, int member) {
        move_.push_back({site, parent_[member]});
        move_.push_back({member, site});
        int room = network_.capacity[site] - 1;
        const int sibling = random_.pick(assignment_.children[parent_[member]]);
        if (sibling != member && random_.below(2)) move_.push_back({sibling, site}), --room;
        for (int other : distances_.near_members[site]) {
            if (room <= 0) break;
            if (parent_[other] == kNone || is_moved(other)) continue;
            const bool gains =
                distances_(other, site) + network_.cost[other] < assignment_.price[other];
            if (!gains && assignment_.room[parent_[other]] >= 0) continue;
            if (network_.is_site(other) && assignment_.is_below(member, other)) continue;
            move_.push_back({other, site});
            --room;
        }
    }

    // Each child goes to the nearest hub with room, else to the site's parent.
    void close(int site) {
        move_.push_back({site, kNone});
        for (int child : assignment_.children[site]) {
            int nearest = parent_[site];
            for (int hub : distances_.near_hubs[child]) {
                if (hub == site || !assignment_.is_open(hub) || room_after_move(hub) <= 0) continue;
                if (network_.is_site(child) && assignment_.is_below(hub, child)) continue;
                nearest = hub;
                break;
            }
            move_.push_back({child, nearest});
        }
    }

    const Distances &distances_;
    const Network &network_;
    const Assignment &assignment_;
    const Ints &parent_;
    Random &random_;
    Move move_;
};

}  // namespace cvsap
