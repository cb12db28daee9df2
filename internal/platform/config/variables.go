package config

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/alecthomas/kong"

	"github.com/auditsink/auditsink/internal/model/spelling"
)

const (
	envPrefix = "AUDITSINK_"
	// testPrefix starts the variables that name the test suite's servers.
	testPrefix = envPrefix + "TEST_"
	// nearEdits is how many edits from a known name a near miss can be.
	nearEdits = 2
)

// serviceLink matches what Kubernetes sets for a Service named auditsink or auditsink-*.
var serviceLink = regexp.MustCompile(`^AUDIT_?SINK_(PORT|(\w+_)?(SERVICE_HOST|SERVICE_PORT(_\w+)?|PORT_\d+_(TCP|UDP|SCTP)(_ADDR|_PORT|_PROTO)?))$`)

// CheckVariables looks through environ, as os.Environ gives it, for variables that seem meant
// for us and that no command reads. A near miss of a variable is an error unless
// --ignore-variables names it, because the setting that was meant would be off. The others are
// warnings. Neither shows a value.
func (p Process) CheckVariables(app *kong.Application, environ []string) (warnings []string, err error) {
	known, ignored := variablesOf(app.Node), trimList(p.IgnoreVariables)
	var problems []error
	for _, entry := range slices.Sorted(slices.Values(environ)) {
		name, value, _ := strings.Cut(entry, "=")
		if slices.Contains(known, name) || strings.HasPrefix(name, testPrefix) || madeByKubernetes(name, value) {
			continue
		}
		spelt := strings.NewReplacer("-", "_", ".", "_").Replace(strings.ToUpper(strings.Trim(name, " \t\ufeff")))
		spelt = strings.Replace(spelt, "AUDIT_SINK_", envPrefix, 1)
		switch near := nearMisses(spelt, known); {
		case len(near) > 0 && slices.Contains(ignored, name):
			warnings = append(warnings, fmt.Sprintf("the variable %q is ignored, as --ignore-variables asks, though it looks like %s", name, near[0]))
		case len(near) > 0:
			problems = append(problems, fmt.Errorf("the variable %q is no setting%s Rename it or unset it. If it is another program's, list it in --ignore-variables",
				name, didYouMean(spelt, known)))
		case strings.HasPrefix(spelt, envPrefix):
			warnings = append(warnings, fmt.Sprintf("the variable %q is no setting, and is ignored%s", name, didYouMean(spelt, known)))
		}
	}
	return warnings, errors.Join(problems...)
}

// madeByKubernetes tells the AUDITSINK_API_PORT of a Service from an AUDITSINK_HTTP_PORT that
// someone made up by its value, which Kubernetes writes as tcp://HOST:PORT.
func madeByKubernetes(name, value string) bool {
	return serviceLink.MatchString(name) || strings.HasSuffix(name, "_PORT") && strings.Contains(value, "://")
}

// variablesOf lists the variables of a command and of all below it.
func variablesOf(command *kong.Node) (names []string) {
	for _, flag := range command.Flags {
		names = append(names, flag.Envs...)
	}
	for _, child := range command.Children {
		names = append(names, variablesOf(child)...)
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// nearMisses returns the known names that are within nearEdits of name or that it starts
// with, the nearest first.
func nearMisses(name string, known []string) []string {
	near := slices.DeleteFunc(slices.Clone(known), func(k string) bool { return !strings.HasPrefix(name, k) && spelling.Edits(name, k) > nearEdits })
	slices.SortStableFunc(near, func(a, b string) int { return cmp.Compare(spelling.Edits(name, a), spelling.Edits(name, b)) })
	return near
}

// didYouMean ends a sentence about an unknown name. It prefers the known names that hold it
// to its near misses, since whoever types brokers means kafka-brokers and not workers.
func didYouMean(name string, known []string) string {
	const most = 3
	var meant []string
	for _, k := range known {
		if strings.Contains(strings.TrimPrefix(k, envPrefix), strings.TrimPrefix(name, envPrefix)) {
			meant = append(meant, k)
		}
	}
	if len(meant) == 0 {
		meant = nearMisses(name, known)
	}
	if len(meant) == 0 {
		return ": `auditsink help run` lists the settings."
	}
	return ": did you mean " + strings.Join(meant[:min(len(meant), most)], " or ") + "?"
}
