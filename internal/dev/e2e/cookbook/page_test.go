package cookbook

import (
	"fmt"
	"strings"
	"testing"
)

// block is a fenced block or a table of the page.
type block struct {
	heading string
	line    int
	kind    string // the fence's language, or "table"
	text    string // a table's rows are as row makes them
}

// recipe is code, with the answer that the page gives for it.
type recipe struct {
	block
	answer string
}

// page is the cookbook, sorted by what the test does with each part.
type page struct {
	setup      []string // shell commands
	recipes    []recipe
	conditions []string // rows of the table of indexes
}

func row(cells []string) string { return strings.Join(cells, " | ") + "\n" }

func blocks(text string) (all []block) {
	var heading string
	lines := strings.Split(text, "\n")
	for i := 0; i < len(lines); i++ {
		b := block{heading: heading, line: i + 1}
		switch line := strings.TrimSpace(lines[i]); {
		case strings.HasPrefix(line, "#"):
			heading = strings.TrimLeft(line, "# ")
		case strings.HasPrefix(line, "```"):
			b.kind = line[3:]
			for i++; i < len(lines) && strings.TrimSpace(lines[i]) != "```"; i++ {
				b.text += lines[i] + "\n"
			}
			all = append(all, b)
		case strings.HasPrefix(line, "|"):
			b.kind = "table"
			for ; i < len(lines) && strings.HasPrefix(lines[i], "|"); i++ {
				cells := strings.Split(strings.Trim(lines[i], "|"), "|")
				for n, cell := range cells {
					cells[n] = strings.Trim(cell, " `")
				}
				if cells[0] != "---" {
					b.text += row(cells)
				}
			}
			all = append(all, b)
		}
	}
	return all
}

// parse fails on a block that it cannot classify, so that nothing on the page goes
// unchecked.
func parse(text string) (p page, err error) {
	all := blocks(text)
	for i := 0; i < len(all); i++ {
		b := all[i]
		lines := strings.Split(strings.TrimSpace(b.text), "\n")
		switch {
		case b.kind == "sh" && b.heading == "Setting up":
			p.setup = append(p.setup, lines...)
		case b.kind == "table" && lines[0] == "Condition | Indexed":
			p.conditions = lines[1:]
		case b.kind != "sql" && b.kind != "sh":
			return p, fmt.Errorf("line %d: this block is no recipe, and answers none", b.line)
		case i+1 == len(all) || all[i+1].heading != b.heading || (all[i+1].kind != "table" && all[i+1].kind != "text"):
			return p, fmt.Errorf("line %d: this recipe has no answer; put a table or a text block under it", b.line)
		default:
			i++
			p.recipes = append(p.recipes, recipe{b, all[i].text})
		}
	}
	return p, nil
}

func TestARecipeNeedsAnAnswer(t *testing.T) {
	const code, answer = "```sql\nSELECT 1 AS n\n```\n\n", "| n |\n|---|\n| 1 |\n\n"
	for text, want := range map[string]string{
		code:                        "has no answer",
		code + code + answer:        "has no answer",
		code + "## Next\n" + answer: "has no answer",
		code + answer + answer:      "answers none",
		"```psql\nSELECT 1\n```\n":  "is no recipe",
	} {
		if _, err := parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v, want %q", text, err, want)
		}
	}
}
