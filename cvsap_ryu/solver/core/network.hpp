// The solver's form of an instance, and a tree on it. See solver/network.py and solver/tree.py.
#pragma once

#include "core/graph.hpp"

namespace cvsap {

constexpr int kRootNode = 0;

struct Network {
    int member_count() const { return root + 1; }
    int hub_count() const { return member_count() - terminal_count; }
    bool is_site(int member) const { return member >= terminal_count && member < root; }

    const Graph &graph;
    int terminal_count, root;
    Ints pool, pool_capacity;
    Ints node, given_capacity;
    Reals cost;
    Ints capacity = given_capacity;  // Of a hub, at most what the links into its node can carry.
};

struct Tree {
    Tree() = default;
    explicit Tree(const Network &network)
        : parent(network.member_count(), kNone), route(network.member_count()) {}

    // For Python: a list for each member that has a parent, of the two and then the route.
    Lists branches() const {
        Lists lists;
        for (int member = 0; member < int(parent.size()); ++member) {
            if (parent[member] == kNone) continue;
            Ints &list = lists.emplace_back(Ints{member, parent[member]});
            list.insert(list.end(), route[member].begin(), route[member].end());
        }
        return lists;
    }

    Ints parent;  // Empty if there is no tree.
    std::vector<Ints> route;
};

}  // namespace cvsap
