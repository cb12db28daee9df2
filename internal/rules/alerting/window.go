package alerting

import "slices"

// A key's events are kept in slices of time that are as long as the rule's window. A window therefore
// covers the start of a slice or its end, and never only its middle. So a slice need keep only its
// earliest and its latest events, however many it has, and the result is still exact.
//
// Each time that the rule is met leaves a mark. It fires only if no other mark is within a window of
// the new one, which is what makes a burst one alert.

func sliceOf(at, window int64) int64 {
	if at < 0 {
		at -= window - 1
	}
	return at / window
}

// slice returns the key of the slice that is so many after the hit's own.
func (h hit) slice(offset int64) Key {
	return h.key.with(sliceOf(h.at, h.rule.Within.Microseconds()) + offset)
}

// near returns the remembered events that are within a window of the hit, in order.
func (rs records) near(h hit) (near []entry) {
	window := h.rule.Within.Microseconds()
	for offset := int64(-1); offset <= 1; offset++ {
		if r := rs[h.slice(offset)]; r != nil {
			near = append(near, r.entries...)
		}
	}
	return slices.DeleteFunc(near, func(e entry) bool { return e.at < h.at-window || e.at > h.at+window })
}

// mark notes that the hit's rule was met at a time, and reports whether that begins a burst.
func (rs records) mark(h hit, at int64) (begins bool) {
	window := h.rule.Within.Microseconds()
	slice := sliceOf(at, window)
	begins = true
	for n := slice - 1; n <= slice+1; n++ {
		if r := rs[h.key.with(n)]; r != nil && slices.ContainsFunc(r.marks, func(other int64) bool { return max(at-other, other-at) <= window }) {
			begins = false
		}
	}
	rs.change(h.rule, h.key.with(slice)).mark(at)
	return begins
}

// count deals with a hit of a count or of a distinct count, and returns the events of an alert or nil.
// counts is room to work in.
func (rs records) count(h hit, counts map[int64]int) (events []entry) {
	own := rs.change(h.rule, h.slice(0))
	own.insert(h.entry)
	if full, end := h.earliestFullWindow(rs.near(h), counts); full != nil && rs.mark(h, end) {
		events = h.choose(full)
	}
	n := h.rule.Count
	if h.rule.Kind == Distinct {
		own.keepEnds(n, counts)
	} else if len(own.entries) > 2*n {
		own.entries = slices.Delete(own.entries, n, len(own.entries)-n)
	}
	return events
}

// earliestFullWindow returns the events and the end of the earliest window that has the hit and meets
// the rule, or nil. near includes the hit.
func (h hit) earliestFullWindow(near []entry, counts map[int64]int) (full []entry, end int64) {
	clear(counts)
	distinct, from := h.rule.Kind == Distinct, 0
	for i, e := range near {
		if distinct {
			counts[e.value]++
		}
		if e.at < h.at || i+1 < len(near) && near[i+1].at == e.at {
			continue
		}
		for ; near[from].at < e.at-h.rule.Within.Microseconds(); from++ {
			if counts[near[from].value]--; counts[near[from].value] <= 0 {
				delete(counts, near[from].value)
			}
		}
		if distinct && len(counts) >= h.rule.Count || !distinct && i+1-from >= h.rule.Count {
			return near[from : i+1], e.at
		}
	}
	return nil, 0
}

// choose returns just enough of a full window's events to meet the rule: the hit, and the earliest others.
func (h hit) choose(full []entry) []entry {
	chosen, seen := []entry{h.entry}, map[int64]bool{h.value: true}
	for _, e := range full {
		if len(chosen) < h.rule.Count && e.id != h.id && (h.rule.Kind == Count || !seen[e.value]) {
			chosen, seen[e.value] = append(chosen, e), true
		}
	}
	slices.SortFunc(chosen, entry.compare)
	return chosen
}

// keepEnds keeps the first occurrence of the n earliest values, and the last of the n latest.
func (r *record) keepEnds(n int, seen map[int64]int) {
	keep := make([]bool, len(r.entries))
	pass := func(i, step int) {
		for clear(seen); i >= 0 && i < len(keep) && len(seen) < n; i += step {
			if seen[r.entries[i].value]++; seen[r.entries[i].value] == 1 {
				keep[i] = true
			}
		}
	}
	pass(0, 1)
	pass(len(keep)-1, -1)
	kept := r.entries[:0]
	for i, e := range r.entries {
		if keep[i] {
			kept = append(kept, e)
		}
	}
	r.entries = kept
}

// follow deals with a hit of a sequence, and returns the two events of an alert or nil. Events of the
// same time count in either order, since different partitions say nothing of which came first.
func (rs records) follow(h hit) (pair []entry) {
	for _, e := range rs.near(h) {
		if h.value&roleThen != 0 && e.value&roleFirst != 0 && e.at <= h.at {
			pair = []entry{e, h.entry}
		} else if pair == nil && h.value&roleFirst != 0 && e.value&roleThen != 0 && e.at >= h.at {
			pair = []entry{h.entry, e}
		}
	}
	own := rs.change(h.rule, h.slice(0))
	own.insert(h.entry)
	own.keepEnds(roleFirst|roleThen, map[int64]int{}) // there are so many combinations of roles
	if pair != nil && rs.mark(h, h.at) {
		return pair
	}
	return nil
}
