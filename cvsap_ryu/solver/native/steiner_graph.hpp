// A Steiner arborescence problem that shrinks, and remembers what its arcs stand for.
#pragma once

#include <deque>
#include <utility>

#include "network.hpp"

namespace cvsap {

// Every terminal needs a path to the root.
struct SteinerProblem {
    Graph graph;
    Ints terminals;
    int root = kRootNode;
};

class ShrinkingGraph {
public:
    explicit ShrinkingGraph(const SteinerProblem &problem)
        : in_(problem.graph.node_count),
          out_(in_.size()),
          terminal_(in_.size(), false),
          queued_(in_.size(), false),
          cheapest_(in_.size(), kNone) {
        const Graph &graph = problem.graph;
        for (int terminal : problem.terminals) terminal_[terminal] = true;
        for (int arc = 0; arc < graph.arc_count(); ++arc)
            add({graph.tail[arc], graph.head[arc], graph.weight[arc]});
    }

    // Applies the local tests until none is left. Each keeps at least one optimal tree.
    void shrink() {
        while (!queue_.empty()) {
            const int node = queue_.front();
            queue_.pop_front();
            queued_[node] = false;
            keep_cheapest(in_[node], &Arc::tail);
            keep_cheapest(out_[node], &Arc::head);
            if (node == kRootNode) remove_all(out_[node]);
            else if (terminal_[node]) shrink_terminal(node);
            else shrink_other(node);
        }
    }

    void remove(int arc) {
        if (!arcs_[arc].alive) return;
        arcs_[arc].alive = false;
        enqueue(arcs_[arc].tail);
        enqueue(arcs_[arc].head);
    }

    // What is left, renumbered. `ids` receives this graph's number for each of its arcs.
    SteinerProblem snapshot(Ints &ids) const {
        Ints number(in_.size(), kNone), tails, heads, terminals;
        Reals weights;
        int count = 0;
        const auto renumber = [&](int node) {
            return number[node] == kNone ? number[node] = count++ : number[node];
        };
        renumber(kRootNode);
        for (int node = 1; node < int(in_.size()); ++node)
            if (terminal_[node]) terminals.push_back(renumber(node));
        ids.clear();
        for (int arc = 0; arc < int(arcs_.size()); ++arc) {
            if (!arcs_[arc].alive) continue;
            ids.push_back(arc);
            tails.push_back(renumber(arcs_[arc].tail));
            heads.push_back(renumber(arcs_[arc].head));
            weights.push_back(arcs_[arc].cost);
        }
        return {Graph(count, tails, heads, weights), terminals};
    }

    // The original arcs behind these.
    Ints originals(Ints pending) const {
        Ints found;
        while (!pending.empty()) {
            const int arc = pending.back();
            pending.pop_back();
            if (arcs_[arc].first == kNone) found.push_back(arc);
            else pending.insert(pending.end(), {arcs_[arc].first, arcs_[arc].second});
        }
        return found;
    }

    Ints fixed;  // Arcs that were contracted: they belong to every tree of what is left.
    double fixed_cost = 0;

private:
    struct Arc {
        int tail, head;
        double cost;
        int first = kNone, second = kNone;  // The two arcs that it joins.
        bool alive = true;
    };

    void enqueue(int node) {
        if (!queued_[node]) queue_.push_back(node);
        queued_[node] = true;
    }

    void add(Arc arc) {
        out_[arc.tail].push_back(arcs_.size());
        in_[arc.head].push_back(arcs_.size());
        arcs_.push_back(arc);
        enqueue(arc.tail);
        enqueue(arc.head);
    }

    void remove_all(const Ints &arcs) {
        for (int arc : arcs) remove(arc);
    }

    // Leaves in the list one live arc for each neighbour.
    void keep_cheapest(Ints &list, int Arc::*neighbour) {
        for (int arc : list) {
            if (!arcs_[arc].alive) continue;
            int &rival = cheapest_[arcs_[arc].*neighbour];
            if (rival == kNone) rival = arc;
            else remove(arcs_[arc].cost < arcs_[rival].cost ? std::exchange(rival, arc) : arc);
        }
        for (int arc : list) cheapest_[arcs_[arc].*neighbour] = kNone;
        const auto is_dead = [&](int arc) { return !arcs_[arc].alive; };
        list.erase(std::remove_if(list.begin(), list.end(), is_dead), list.end());
    }

    // A terminal takes its only arc, and its cheapest one if that leads to the root.
    void shrink_terminal(int node) {
        const Ints &out = out_[node];
        if (out.empty()) return;
        const int taken = *std::min_element(out.begin(), out.end(), [&](int one, int other) {
            return std::pair(arcs_[one].cost, arcs_[one].head) <
                   std::pair(arcs_[other].cost, arcs_[other].head);
        });
        const int heir = arcs_[taken].head;
        if (out.size() > 1 && heir != kRootNode) return;
        fixed.push_back(taken);
        fixed_cost += arcs_[taken].cost;
        remove_all(out);
        for (int arc : in_[node]) {
            if (arcs_[arc].tail == heir) remove(arc);
            arcs_[arc].head = heir;
            in_[heir].push_back(arc);
            enqueue(arcs_[arc].tail);
        }
        in_[node].clear();
        terminal_[node] = false;
        terminal_[heir] = true;
    }

    // A node where no two streams can meet is bypassed.
    void shrink_other(int node) {
        const Ints &in = in_[node], &out = out_[node];
        if (in.size() > 1 && !out.empty() && !has_two_neighbours(node)) return;
        for (int first : in)
            for (int second : out)
                if (arcs_[first].tail != arcs_[second].head)
                    add({arcs_[first].tail, arcs_[second].head,
                         arcs_[first].cost + arcs_[second].cost, first, second});
        remove_all(in);
        remove_all(out);
    }

    bool has_two_neighbours(int node) const {
        const Ints &in = in_[node];
        return in.size() == 2 && std::all_of(out_[node].begin(), out_[node].end(), [&](int arc) {
                   return arcs_[arc].head == arcs_[in[0]].tail ||
                          arcs_[arc].head == arcs_[in[1]].tail;
               });
    }

    std::vector<Arc> arcs_;
    std::vector<Ints> in_, out_;
    std::vector<char> terminal_, queued_;
    std::deque<int> queue_;
    Ints cheapest_;
};

}  // namespace cvsap
