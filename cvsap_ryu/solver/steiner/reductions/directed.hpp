// The local tests that shrink a directed problem. Each keeps at least one optimal tree.
#pragma once

#include <deque>

#include "steiner/problem.hpp"

namespace cvsap::steiner {

class ArcEditor {
public:
    // With `kept`, only those arcs.
    explicit ArcEditor(const Problem &problem, const Flags &kept = {})
        : root_(problem.root()),
          fixed_cost_(problem.fixed_cost),
          lineage_(problem.new_lineage()),
          in_(problem.graph.node_count),
          out_(in_.size()),
          terminal_(problem.is_terminal),
          queued_(in_.size(), false),
          cheapest_(in_.size(), kNone) {
        const Graph &graph = problem.graph;
        waiting_ = problem.terminal_count() - 1;
        arcs_.reserve(graph.arc_count());
        for (int arc = 0; arc < graph.arc_count(); ++arc) {
            if (kept.empty() || kept[arc])
                add({graph.tail[arc], graph.head[arc], graph.weight[arc]});
            else arcs_.push_back({graph.tail[arc], graph.head[arc], 0, false});
        }
    }

    void shrink() {
        while (!queue_.empty()) {
            const int node = queue_.front();
            queue_.pop_front();
            queued_[node] = false;
            keep_cheapest(in_[node], &Arc::tail);
            keep_cheapest(out_[node], &Arc::head);
            if (node == root_)
                shrink_root();
            else if (terminal_[node])
                shrink_terminal(node);
            else
                shrink_other(node);
        }
    }

    void remove(int arc) {
        if (!arcs_[arc].alive) return;
        arcs_[arc].alive = false;
        enqueue(arcs_[arc].tail);
        enqueue(arcs_[arc].head);
    }

    Problem finish() {
        shrink();
        ProblemBuilder builder(terminal_, root_);
        for (int arc = 0; arc < int(arcs_.size()) && waiting_ > 0; ++arc)
            if (arcs_[arc].alive)
                builder.add(arcs_[arc].tail, arcs_[arc].head, arcs_[arc].cost, arc);
        return builder.finish(false, fixed_cost_, std::move(lineage_));
    }

private:
    // An arc has the number of its piece.
    struct Arc {
        int tail, head;
        double cost;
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
            if (rival == kNone)
                rival = arc;
            else
                remove(arcs_[arc].cost < arcs_[rival].cost ? std::exchange(rival, arc) : arc);
        }
        for (int arc : list) cheapest_[arcs_[arc].*neighbour] = kNone;
        const auto is_dead = [&](int arc) { return !arcs_[arc].alive; };
        list.erase(std::remove_if(list.begin(), list.end(), is_dead), list.end());
    }

    // The only arc into the root is in every tree.
    void shrink_root() {
        remove_all(out_[root_]);
        if (in_[root_].size() == 1 && arcs_[in_[root_][0]].alive && waiting_ > 0)
            contract(in_[root_][0]);
    }

    // A terminal takes its only arc, and its cheapest one if that leads to the root.
    void shrink_terminal(int node) {
        const Ints &out = out_[node];
        if (out.empty()) return;
        const int taken = *std::min_element(out.begin(), out.end(), [&](int one, int other) {
            return std::pair(arcs_[one].cost, arcs_[one].head) <
                   std::pair(arcs_[other].cost, arcs_[other].head);
        });
        if (out.size() == 1 || arcs_[taken].head == root_) contract(taken);
    }

    void contract(int taken) {
        const int node = arcs_[taken].tail, heir = arcs_[taken].head;
        lineage_.fixed.push_back(taken);
        fixed_cost_ += arcs_[taken].cost;
        waiting_ += 1 - terminal_[node] - terminal_[heir];
        remove_all(out_[node]);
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
                if (arcs_[first].tail != arcs_[second].head) {
                    lineage_.join(first, second);
                    add({arcs_[first].tail, arcs_[second].head,
                         arcs_[first].cost + arcs_[second].cost});
                }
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

    int root_, waiting_;
    double fixed_cost_;
    Lineage lineage_;
    std::vector<Arc> arcs_;
    std::vector<Ints> in_, out_;
    Flags terminal_, queued_;
    std::deque<int> queue_;
    Ints cheapest_;
};

}  // namespace cvsap::steiner
