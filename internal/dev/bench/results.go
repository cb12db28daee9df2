package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

// results is results.json. A run replaces only what it measures.
type results struct {
	Peer        *peerSettings    `json:"tunedPeer,omitempty"`
	Contestants map[string]entry `json:"contestants"`
	Sections    []section        `json:"sections"`
}

type section struct {
	Name     string    `json:"name"`
	Measured time.Time `json:"measured"`
	Tables   []table   `json:"tables,omitempty"`
	Targets  []target  `json:"targets,omitempty"`
	Notes    []string  `json:"notes,omitempty"`
}

type table struct {
	Columns []string `json:"columns"`
	Rows    []row    `json:"rows"`
}

type row struct {
	Label  string    `json:"label"`
	Values []float64 `json:"values"`
}

func (t *table) add(label string, values ...float64) { t.Rows = append(t.Rows, row{label, values}) }

func loadResults(dir string) (*results, error) {
	r, file := &results{Contestants: map[string]entry{}}, filepath.Join(dir, "results.json")
	text, err := os.ReadFile(file)
	if errors.Is(err, fs.ErrNotExist) {
		return r, os.MkdirAll(dir, 0o755)
	}
	if err == nil {
		err = json.Unmarshal(text, r)
	}
	if err != nil {
		return nil, fmt.Errorf("read %s: %w; remove it, or choose another --out", file, err)
	}
	return r, nil
}

func (r *results) save(dir string) error {
	text, err := json.MarshalIndent(r, "", "  ")
	if err != nil {
		return fmt.Errorf("encode the results: %w", err)
	}
	var page strings.Builder
	for _, s := range r.Sections {
		page.WriteString(s.markdown())
	}
	return errors.Join(
		os.WriteFile(filepath.Join(dir, "results.json"), append(text, '\n'), 0o644),
		os.WriteFile(filepath.Join(dir, "results.md"), []byte(r.summary()+page.String()), 0o644),
		os.WriteFile(filepath.Join(dir, "throughput.svg"), []byte(r.chart()), 0o644))
}

func (r *results) put(s section) {
	s.Measured = time.Now().UTC().Truncate(time.Second)
	if i := slices.IndexFunc(r.Sections, func(old section) bool { return old.Name == s.Name }); i >= 0 {
		r.Sections[i] = s
		return
	}
	r.Sections = append(r.Sections, s)
}

// enter records a contestant's rounds. It drops the contestants that ran another size
// of load, since their rates are not comparable.
func (r *results) enter(name string, e entry) {
	maps.DeleteFunc(r.Contestants, func(_ string, other entry) bool { return other.Events != e.Events })
	r.Contestants[name] = e
}

func (r *results) peerSettings() peerSettings {
	if r.Peer == nil {
		return untunedPeer
	}
	return *r.Peer
}

func (r *results) summary() string {
	var out strings.Builder
	out.WriteString("\n## Every target\n\n| Figure | Measured | Target | Verdict | When, in UTC |\n|---|--:|---|---|---|\n")
	for _, s := range r.Sections {
		for _, t := range s.Targets {
			fmt.Fprintf(&out, "%s %s |\n", t.markdown(), s.Measured.Format("2006-01-02 15:04"))
		}
	}
	return out.String()
}

func (t target) markdown() string {
	verdict := "**missed**"
	if t.Met {
		verdict = "met"
	}
	return fmt.Sprintf("| %s | %s%s | %s | %s |", t.Figure, number(t.Measured), t.Unit, t.Goal, verdict)
}

func (s section) markdown() string {
	var out strings.Builder
	fmt.Fprintf(&out, "\n## %s\n", s.Name)
	for _, t := range s.Tables {
		fmt.Fprintf(&out, "\n| %s |\n|---|%s\n", strings.Join(t.Columns, " | "), strings.Repeat("--:|", len(t.Columns)-1))
		for _, r := range t.Rows {
			cells := []string{r.Label}
			for _, v := range r.Values {
				if v == 0 {
					cells = append(cells, "–") // none, or not measured
				} else {
					cells = append(cells, number(v))
				}
			}
			fmt.Fprintf(&out, "| %s |\n", strings.Join(cells, " | "))
		}
	}
	if len(s.Targets) > 0 {
		out.WriteString("\n| Figure | Measured | Target | Verdict |\n|---|--:|---|---|\n")
	}
	for _, t := range s.Targets {
		fmt.Fprintln(&out, t.markdown())
	}
	out.WriteString("\n")
	for _, note := range s.Notes {
		fmt.Fprintf(&out, "- %s\n", note)
	}
	return out.String()
}
