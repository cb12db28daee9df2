package main

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/alecthomas/kong"
)

const root = "../../"

// foreignFlags are those of the other tools that a page shows.
var foreignFlags = map[string]string{
	"docs/api.md":           "--fail-with-body",
	"docs/installations.md": "--add --allow-principal --bootstrap-server --create --operation --partitions",
	"docs/lake.md":          "--conf --jars --properties-file",
	"docs/operating.md":     "--build --detach",
	"docs/runbook.md":       "--bootstrap-server --broker-id --previous",
	"docs/upgrading.md":     "--no-acl",
	"docs/security.md":      "--add --allow-principal --bootstrap-server --command-config --no-acl --no-owner --operation --resource-pattern-type --transactional-id",
}

// ownTools are the sources that define the flags of our other programs, for the pages that show them.
var ownTools = map[string][]string{
	"README.md":           {"internal/dev/bench/main.go"},
	"docs/development.md": {"internal/dev/bench/main.go", "cmd/auditsink-dev/with.go"},
	"docs/performance.md": {"internal/dev/bench/main.go"},
}

const flagPattern = `(?:^|[^\w-])(--[a-z][\w-]*)`

// signingLabels look like commands, and are what a signed text starts with.
var signingLabels = []string{"statement", "own event", "command v1", "command v2"}

func read(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(root + path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

// manual returns each page's text by its path from the root.
func manual(t *testing.T) map[string]string {
	t.Helper()
	paths, err := filepath.Glob(root + "docs/*.md")
	if err != nil || len(paths) == 0 {
		t.Fatalf("found no pages: %v", err)
	}
	pages := map[string]string{}
	for _, path := range append(paths, "README.md", "examples/README.md") {
		path = strings.TrimPrefix(path, root)
		pages[path] = read(t, path)
	}
	return pages
}

// find returns the first group of each match.
func find(pattern, text string) (found []string) {
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		found = append(found, match[1])
	}
	return found
}

func TestLinksInTheManualLeadSomewhere(t *testing.T) {
	punctuation := regexp.MustCompile(`[^\w -]`)
	for page, text := range manual(t) {
		for _, link := range find(`\]\(([^):\s]+)\)`, text) {
			file, anchor, _ := strings.Cut(link, "#")
			target := page
			if file != "" {
				target = filepath.Join(filepath.Dir(page), file)
			}
			if _, err := os.Stat(root + target); err != nil {
				t.Errorf("%s: the link %s leads to no file", page, link)
			} else if anchor != "" && !slices.ContainsFunc(find(`(?m)^#+ (.+)`, read(t, target)), func(heading string) bool {
				return strings.ReplaceAll(punctuation.ReplaceAllString(strings.ToLower(heading), ""), " ", "-") == anchor
			}) {
				t.Errorf("%s: the link %s leads to no heading", page, link)
			}
		}
	}
}

func commandTree() *kong.Node {
	return newParser(new(cli)).Model.Node
}

func flagsOf(command *kong.Node) (names []string) {
	for _, flag := range command.Flags {
		for _, name := range append([]string{flag.Name}, flag.Aliases...) {
			names = append(names, "--"+name)
		}
		if flag.Tag.Negatable != "" {
			names = append(names, "--no-"+flag.Name)
		}
	}
	return names
}

func flagsBelow(command *kong.Node) []string {
	names := flagsOf(command)
	for _, child := range command.Children {
		names = append(names, flagsBelow(child)...)
	}
	return names
}

func TestFlagsInTheManualExist(t *testing.T) {
	ours := flagsBelow(commandTree())
	for page, text := range manual(t) {
		known := slices.Concat(ours, strings.Fields(foreignFlags[page]))
		for _, source := range ownTools[page] {
			for _, field := range find(`(?m)^\t(\w+) .*help:"`, read(t, source)) {
				known = append(known, "--"+strings.ToLower(strings.Join(find(`([A-Z][a-z0-9]*)`, field), "-")))
			}
		}
		for _, flag := range find(flagPattern, text) {
			if !slices.Contains(known, flag) && flag != "--no-NAME" {
				t.Errorf("%s: there is no flag %s; if it is another tool's, add it to foreignFlags", page, flag)
			}
		}
	}
}

func TestCommandsInTheManualExistAndTakeTheirFlags(t *testing.T) {
	tree, checked := commandTree(), 0
	for page, text := range manual(t) {
		scripts := strings.Join(find("(?s)```sh\n(.*?)```", text), "")
		lines := append(find("`auditsink ([a-z][^`]*)`", text), find(`(?m)^(?:[^#\n]*[ /])?auditsink ([a-z][^#|\n]*)`, scripts)...)
		for _, line := range lines {
			if slices.Contains(signingLabels, line) {
				continue
			}
			checked++
			command, flags := tree, flagsOf(tree)
			for _, word := range strings.Fields(line) {
				if len(command.Children) == 0 || strings.HasPrefix(word, "-") {
					break
				}
				i := slices.IndexFunc(command.Children, func(child *kong.Node) bool { return child.Name == word })
				if i < 0 {
					t.Errorf("%s: auditsink %s: there is no command %s", page, line, word)
					break
				}
				command = command.Children[i]
				flags = append(flags, flagsOf(command)...)
			}
			for _, flag := range find(flagPattern, line) {
				if !slices.Contains(flags, flag) {
					t.Errorf("%s: auditsink %s: it does not take %s", page, line, flag)
				}
			}
		}
	}
	if checked == 0 {
		t.Error("found no commands")
	}
}
