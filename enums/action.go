package enums

import (
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

var (
	severities    = []string{"info", "warning", "error", "critical"}
	placeholders  = []string{"{source}", "{sourceId}", "{target}", "{action}", "{service}", "{outcome}", "{resultCode}", "{message}", "{detail.KEY}"}
	validCategory = regexp.MustCompile(`^[a-z0-9_-]{1,64}$`)
	// braces matches a placeholder or else a stray brace.
	braces            = regexp.MustCompile(`\{[^{}]*\}|[{}]`)
	detailPlaceholder = regexp.MustCompile(`^\{detail\..+\}$`)
)

// parseAction reads the keys that only actions have.
func (f file) parseAction(e *entry, name *yaml.Node, fields map[string]*yaml.Node) (err error) {
	for _, required := range []struct {
		key  string
		into *string
	}{{"category", &e.category}, {"severity", &e.severity}, {"sentence", &e.sentence}} {
		if fields[required.key] == nil {
			return f.errorf(name, "%s has no %s; every action needs a category, a severity and a sentence", e.name.text, required.key)
		}
		if *required.into, err = f.text(fields[required.key], required.key); err != nil {
			return err
		}
	}
	if e.category = strings.ToLower(e.category); !validCategory.MatchString(e.category) {
		return f.errorf(fields["category"], "category must be 1 to 64 ASCII letters, digits, _ or -")
	}
	if e.severity = strings.ToLower(e.severity); !slices.Contains(severities, e.severity) {
		return f.errorf(fields["severity"], "unknown severity %q; the nearest valid one is %s", truncate(e.severity), nearest(e.severity, severities))
	}
	if err := f.checkSentence(fields["sentence"]); err != nil {
		return err
	}
	if e.targets, err = f.names(fields["targets"], "targetTypes"); err != nil {
		return err
	}
	if n := fields["targets"]; n != nil && len(e.targets) == 0 {
		return f.errorf(n, "targets is empty; leave it out to allow every target")
	}
	if e.requiredDetail, err = f.requiredDetail(fields["requiredDetail"]); err != nil {
		return err
	}
	return f.parseOCSF(e, fields["ocsf"])
}

// requiredDetail returns the distinct keys of a list, sorted.
func (f file) requiredDetail(list *yaml.Node) (keys []string, err error) {
	for _, n := range items(list) {
		key, err := f.text(n, "a key in requiredDetail")
		if err != nil {
			return nil, err
		}
		if n == list && strings.Contains(key, ",") {
			return nil, f.errorf(n, "write several keys in requiredDetail as [a, b]")
		}
		keys = append(keys, key)
	}
	slices.Sort(keys)
	return slices.Compact(keys), nil
}

func (f file) checkSentence(n *yaml.Node) error {
	for _, found := range braces.FindAllString(n.Value, -1) {
		switch {
		case len(found) == 1:
			return f.errorf(n, "sentence has a %s without its partner", found)
		case !slices.Contains(placeholders, found) && !detailPlaceholder.MatchString(found):
			return f.errorf(n, "unknown placeholder %q in sentence; the nearest valid one is %s", truncate(found), nearest(found, placeholders))
		}
	}
	return nil
}
