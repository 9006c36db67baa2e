// Shortest distances between members, link capacities aside.
#pragma once

#include "core/network.hpp"

namespace cvsap {

// Rows are computed on demand, since a first tree needs few of them. Once `complete` has
// succeeded nothing changes any more, and threads may share the object.
class Distances {
public:
    explicit Distances(const Network &network)
        : network(network),
          near_hubs(network.member_count()),
          near_members(network.member_count()),
          to_(network.member_count()),
          from_(network.member_count()) {}

    // From every node to the hub.
    const Reals &to(int hub) { return row(to_, hub, Direction::kBackward); }

    double between(int member, int hub) {
        if (!to_[hub].empty()) return to_[hub][network.node[member]];
        return row(from_, member, Direction::kForward)[network.node[hub]];
    }

    void forget_if_large() {
        if (stored_ < kMostStored || !table.empty()) return;
        for (Reals &row : to_) row = Reals();
        for (Reals &row : from_) row = Reals();
        stored_ = 0;
    }

    // Fills the table and the lists of neighbours, unless they are too large or time runs out.
    bool complete(const Limit &limit) {
        if (!table.empty()) return true;
        const int64_t width = std::max(network.graph.node_count, network.member_count());
        if (network.hub_count() * width > kMostStored) return false;
        for (int hub = network.terminal_count; hub <= network.root; ++hub) {
            if (limit.reached()) return false;
            to(hub);
        }
        table.reserve(size_t(network.root) * network.hub_count());
        for (int member = 0; member < network.root; ++member)
            for (int hub = network.terminal_count; hub <= network.root; ++hub)
                table.push_back(member == hub ? kInfinity : between(member, hub));
        list_neighbours();
        return true;
    }

    // Needs `complete`.
    double operator()(int member, int hub) const {
        return table[size_t(member) * network.hub_count() + hub - network.terminal_count];
    }

    const Network &network;
    Reals table;
    std::vector<Ints> near_hubs, near_members;

private:
    static constexpr int64_t kMostStored = 40'000'000;
    static constexpr int kNearHubs = 48, kNearMembers = 12;

    const Reals &row(std::vector<Reals> &rows, int member, Direction direction) {
        if (rows[member].empty()) {
            const Graph &graph = network.graph;
            rows[member] = distances_from(graph, graph.weight, {network.node[member]}, direction);
            stored_ += graph.node_count;
        }
        return rows[member];
    }

    template <class Distance>
    static void add_nearest(Ints &list, int first, int last, size_t count, Distance distance) {
        std::vector<std::pair<double, int>> ranked;
        for (int member = first; member < last; ++member)
            if (distance(member) < kInfinity) ranked.emplace_back(distance(member), member);
        count = std::min(count, ranked.size());
        std::partial_sort(ranked.begin(), ranked.begin() + count, ranked.end());
        for (size_t rank = 0; rank < count; ++rank) list.push_back(ranked[rank].second);
    }

    void list_neighbours() {
        const int terminals = network.terminal_count, root = network.root;
        for (int member = 0; member < root; ++member) {
            const auto to_hub = [&](int hub) { return (*this)(member, hub); };
            add_nearest(near_hubs[member], terminals, root + 1, kNearHubs, to_hub);
        }
        for (int site = terminals; site < root; ++site) {
            const auto from_member = [&](int member) { return (*this)(member, site); };
            add_nearest(near_members[site], 0, terminals, kNearMembers, from_member);
            add_nearest(near_members[site], terminals, root, kNearMembers, from_member);
        }
    }

    std::vector<Reals> to_, from_;
    int64_t stored_ = 0;
};

}  // namespace cvsap
