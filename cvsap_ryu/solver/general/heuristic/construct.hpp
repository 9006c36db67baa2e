// Two ways to a first choice of parents. Both overfill a hub only if they see no other way.
#pragma once

#include "general/distances.hpp"

namespace cvsap {

// Cheapest insertion: each terminal takes a free place, or shares a new site with a member.
class Insertion {
public:
    explicit Insertion(Distances &distances)
        : distances_(distances),
          network_(distances.network),
          parent_(network_.member_count(), kNone),
          room_(network_.capacity),
          hubs_{network_.root} {}

    // Empty if a terminal cannot reach the root, or if time runs out.
    Ints run(const Limit &limit) {
        const Reals &to_root = distances_.to(network_.root);
        std::vector<std::pair<double, int>> order;
        for (int terminal = 0; terminal < network_.terminal_count; ++terminal)
            order.emplace_back(to_root[network_.node[terminal]], terminal);
        std::sort(order.begin(), order.end());
        if (network_.hub_count() <= 2 * network_.terminal_count) distances_.complete(limit);
        for (const auto &[distance, terminal] : order) {
            if (distance == kInfinity || limit.reached()) return {};
            insert(terminal);
            distances_.forget_if_large();
        }
        return parent_;
    }

private:
    static constexpr size_t kPartnersTried = 12;
    struct Option {
        double cost = kInfinity;
        int hub = kNone, partner = kNone;
    };

    void insert(int terminal) {
        Option best;
        for (int hub : hubs_) {
            const double cost = distances_.between(terminal, hub);
            if (room_[hub] > 0 && cost < best.cost) best = {cost, hub};
        }
        std::vector<std::pair<double, int>> partners;
        for (int member : members_)
            partners.emplace_back(distances_.between(terminal, parent_[member]), member);
        std::sort(partners.begin(), partners.end());
        for (size_t rank = 0; rank < partners.size(); ++rank) {
            if (rank >= kPartnersTried && best.hub != kNone) break;
            consider_sites(terminal, partners[rank].second, best);
        }
        if (best.partner != kNone) {
            parent_[best.hub] = parent_[best.partner];
            parent_[best.partner] = best.hub;
            --room_[best.hub];
            hubs_.push_back(best.hub);
            members_.push_back(best.hub);
        }
        parent_[terminal] = best.hub == kNone ? network_.root : best.hub;
        --room_[parent_[terminal]];
        members_.push_back(terminal);
    }

    void consider_sites(int terminal, int partner, Option &best) {
        const Reals &onward = distances_.to(parent_[partner]);
        const double saved = onward[network_.node[partner]];
        for (int site = network_.terminal_count; site < network_.root; ++site) {
            if (parent_[site] != kNone || room_[site] < 2) continue;
            const double cost = network_.cost[site] + distances_.between(terminal, site) +
                                distances_.between(partner, site) + onward[network_.node[site]];
            if (cost - saved < best.cost) best = {cost - saved, site, partner};
        }
    }

    Distances &distances_;
    const Network &network_;
    Ints parent_, room_, hubs_, members_;
};

// Keeps the preferred pairs of member and parent, in their order, where they fit. Every other
// member goes to the nearest hub with room. A site opens if it has a pair and can reach the root.
inline Ints assign_parents(const Distances &distances, Span members, Span parents) {
    const Network &network = distances.network;
    Ints parent(network.member_count(), kNone), room = network.capacity;
    std::vector<char> open(network.member_count(), false);
    std::fill_n(open.begin(), network.terminal_count, true);
    open[network.root] = true;
    for (int member : members) open[member] = distances(member, network.root) < kInfinity;

    const auto fits = [&](int member, int hub) {
        if (!open[member] || !open[hub] || room[hub] <= 0) return false;
        while (hub != kNone && hub != member) hub = parent[hub];
        return hub == kNone;
    };
    const auto attach = [&](int member, int hub) { --room[parent[member] = hub]; };
    for (int choice = 0; choice < members.size(); ++choice)
        if (parent[members[choice]] == kNone && fits(members[choice], parents[choice]))
            attach(members[choice], parents[choice]);
    for (int member = network.root; member-- > 0;) {
        if (!open[member] || parent[member] != kNone) continue;
        int nearest = network.root;
        double least = kInfinity;
        for (int hub = network.terminal_count; hub <= network.root; ++hub)
            if (distances(member, hub) < least && fits(member, hub))
                least = distances(member, nearest = hub);
        attach(member, nearest);
    }
    return parent;
}

}  // namespace cvsap
