// Lays a tree onto the links anew. It keeps its shape, that is who is whose child, and its root and
// terminals. Its sites and routes may change, as long as no subtree gets dearer.
#pragma once

#include "spreading/routes.hpp"

namespace cvsap::spreading {

// By node. A node without a site can have no children.
struct Sites {
    Reals cost, most_children;
};

// Path p hangs on the site at the end of path `parents[p]`, which is listed before it. A path
// without a parent keeps its first node, and one without children its last.
class Embedding {
public:
    Embedding(Load &load, const Sites &sites, const Ints &parents, const Lists &routes,
              double spare_delay)
        : load_(load),
          graph_(load.links.graph),
          sites_(sites),
          search_(load),
          paths_(routes.size()) {
        int deepest = 1;
        for (int p = 0; p < int(paths_.size()); ++p) {
            Path &path = paths_[p];
            if ((path.parent = parents[p]) != kNone) {
                Path &parent = paths_[path.parent];
                parent.children.push_back(p);
                deepest = std::max(deepest, path.depth = parent.depth + 1);
                path.head = parent.head;
            }
            path.tail = routes[p].empty() ? path.head : graph_.tail[routes[p][0]];
            for (int arc : routes[p]) {
                path.head = graph_.head[arc], ++load.granted[arc];
                path.most_cost += graph_.weight[arc], path.most_delay += load.links.delay[arc];
            }
        }
        for (int p = paths_.size(); p-- > 0;) {
            Path &path = paths_[p];
            path.most_delay = (path.most_delay + spare_delay / deepest) * (1 + 1e-13);
            if (!path.children.empty()) path.cost_below += site_cost(path.head);
            path.most_cost += path.cost_below;
            if (path.parent != kNone) paths_[path.parent].cost_below += path.most_cost;
        }
    }

    // A dynamic program finds the best place for each site. It does not see that two of them may
    // not share a node, so it is repeated with each node that it chose kept for one site.
    void move_sites(int root) {
        constexpr int kMostTries = 8;
        Ints owner(graph_.node_count, kNone);
        if (root < graph_.node_count) owner[root] = paths_.size();
        for (int p = 0; p < int(paths_.size()); ++p)
            if (!paths_[p].children.empty()) owner[paths_[p].head] = p;
        for (int tries = 0; tries < kMostTries; ++tries) {
            const Ints heads = best_heads(owner);
            if (heads.empty()) return;
            bool do_clash = false;
            for (int p = 0; p < int(paths_.size()); ++p) {
                if (paths_[p].children.empty()) continue;
                if (owner[heads[p]] == kNone) owner[heads[p]] = p;
                do_clash |= owner[heads[p]] != p;
            }
            if (do_clash) continue;
            for (int p = 0; p < int(paths_.size()); ++p) {
                paths_[p].head = heads[p];
                if (paths_[p].parent != kNone) paths_[p].tail = heads[paths_[p].parent];
            }
            return;
        }
    }

    // One path after another, so that each sees those before it. Empty if one finds no route.
    Lists routes() {
        Lists found;
        for (const Path &path : paths_) {
            Ints &route = found.emplace_back();
            if (path.tail == path.head) continue;
            search_.restart(path.most_cost, path.most_delay);
            search_.add_goal(path.head);
            const Way *way = search_.next();
            while (way && way->node != path.tail) way = search_.next();
            if (!way) return {};
            route = search_.route_from(path.tail);
            for (int arc : route) load_.take(arc);
        }
        return found;
    }

private:
    struct Path {
        int parent = kNone, tail = kNone, head = kNone, depth = 1;
        Ints children;
        double most_cost = 0, cost_below = 0, most_delay = 0;  // Both costs include the subtree's.
        std::vector<Way> ways;  // From each node where it could start.
    };

    double site_cost(int node) const { return load_.links.whole(sites_.cost[node]); }

    // Empty if there are none.
    Ints best_heads(const Ints &owner) {
        for (int p = paths_.size(); p-- > 0;) {
            Path &path = paths_[p];
            if (path.parent == kNone && path.children.empty()) continue;
            search_.restart(path.most_cost, path.most_delay);
            if (path.children.empty()) search_.add_goal(path.head);
            for (const Way &site : places_for_site(path))
                if (owner[site.node] == kNone || owner[site.node] == p) search_.extend(site);
            path.ways.clear();
            while (const Way *way = search_.next()) path.ways.push_back(*way);
        }
        Ints heads;
        for (const Path &path : paths_) {
            const int tail = path.parent == kNone ? path.tail : heads[path.parent];
            const auto way = std::find_if(path.ways.begin(), path.ways.end(),
                                          [&](const Way &each) { return each.node == tail; });
            if (!path.children.empty() && way == path.ways.end()) return {};
            heads.push_back(path.children.empty() ? path.head : way->goal);
        }
        return heads;
    }

    // The nodes where all of the path's children can start, each with the sum of their ways.
    std::vector<Way> places_for_site(const Path &path) const {
        std::vector<Way> ways, places;
        for (int child : path.children)
            ways.insert(ways.end(), paths_[child].ways.begin(), paths_[child].ways.end());
        std::sort(ways.begin(), ways.end(),
                  [](const Way &one, const Way &other) { return one.node < other.node; });
        const size_t count = path.children.size();
        for (size_t at = 0; count && at + count <= ways.size(); ++at) {
            const int node = ways[at].node;
            if (ways[at + count - 1].node != node || sites_.most_children[node] < count) continue;
            Way &sum = places.emplace_back(Way{site_cost(node), 0, 0, node, kNone, node});
            for (size_t each = at; each < at + count; ++each)
                sum.cost += ways[each].cost, sum.crowding += ways[each].crowding;
        }
        return places;
    }

    Load &load_;
    const Graph &graph_;
    const Sites &sites_;
    Search search_;
    std::vector<Path> paths_;
};

}  // namespace cvsap::spreading
