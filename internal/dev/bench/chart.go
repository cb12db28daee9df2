package main

import (
	"fmt"
	"strings"
)

// chart draws each contestant's median rate as an SVG bar.
func (r *results) chart() string {
	const left, longest, top, step = 250, 400, 48, 36
	fastest, events := 1.0, 0
	for _, e := range r.Contestants {
		fastest, events = max(fastest, e.rate()), e.Events
	}
	var out strings.Builder
	fmt.Fprintf(&out, `<svg xmlns="http://www.w3.org/2000/svg" width="730" height="%d" role="img" font-family="sans-serif" font-size="14" fill="#1f2328">
<title>Events a second, by contestant</title>
<rect width="100%%" height="100%%" fill="#fff"/>
<text x="12" y="26" font-weight="bold">Events a second into Postgres, median, for %s events</text>
`, top+step*len(r.Contestants)+4, number(float64(events)))
	y := top
	for _, bar := range []struct{ name, label, colour string }{
		{ceiling, "Bare COPY (the ceiling)", "#8c959f"},
		{newCopy, "Bare COPY, today's layout", "#8c959f"},
		{ours, "auditsink", "#0969da"},
		{noWords, "auditsink, without its word index", "#54aeff"},
		{dirty, "auditsink, with duplicates and junk", "#54aeff"},
		{peer, "Kafka Connect, Debezium JDBC", "#8c959f"},
	} {
		e, ran := r.Contestants[bar.name]
		if !ran {
			continue
		}
		width := int(longest * e.rate() / fastest)
		fmt.Fprintf(&out, `<text x="%d" y="%d" text-anchor="end">%s</text><rect x="%d" y="%d" width="%d" height="24" fill="%s"/><text x="%d" y="%d">%s</text>`+"\n",
			left, y+17, bar.label, left+8, y, width, bar.colour, left+14+width, y+17, number(e.rate()))
		y += step
	}
	return out.String() + "</svg>\n"
}
