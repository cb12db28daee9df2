package enums

import (
	"cmp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/auditsink/auditsink/internal/ocsftype"
)

// OCSFType returns the type_uid that the catalogue gives an action in the Open Cybersecurity Schema
// Framework: its class_uid times 100, plus its activity_id. It is 0 for an action without one.
func (c *Catalog) OCSFType(action string) int {
	if _, e := c.actions.find(action, false); e != nil {
		return int(e.ocsf)
	}
	return 0
}

// ocsfTypes returns the type of each action that has one.
func (c *Catalog) ocsfTypes() map[string]ocsftype.Type {
	types := map[string]ocsftype.Type{}
	for _, e := range c.actions.entries {
		if e.ocsf != 0 {
			types[e.name.text] = e.ocsf
		}
	}
	return types
}

// parseOCSF reads an action's key ocsf, if it has one.
func (f file) parseOCSF(e *entry, n *yaml.Node) error {
	if n == nil {
		return nil
	}
	var fields map[string]*yaml.Node
	if n.Kind == yaml.MappingNode {
		var err error
		if fields, err = f.fields(n, "ocsf", []string{"class", "activity"}); err != nil {
			return err
		}
	}
	if len(fields) < 2 {
		return f.errorf(n, "ocsf needs a class and an activity, as in ocsf: {class: entity_management, activity: update}")
	}
	typedClass, badClass := f.text(fields["class"], "class")
	typedActivity, badActivity := f.text(fields["activity"], "activity")
	if err := cmp.Or(badClass, badActivity); err != nil {
		return err
	}
	var keys []string
	for _, class := range ocsftype.Classes {
		keys = append(keys, ocsftype.Key(class.Name))
	}
	i := slices.IndexFunc(ocsftype.Classes, func(c ocsftype.Class) bool { return ocsftype.Means(typedClass, c.Name, c.UID) })
	if i < 0 {
		return f.errorf(fields["class"], "%q is no OCSF class that auditsink writes; choose from: %s", truncate(typedClass), strings.Join(keys, ", "))
	}
	var choices []string
	for _, activity := range ocsftype.Classes[i].Activities() {
		if ocsftype.Means(typedActivity, activity.Name, activity.ID) {
			e.ocsf, e.ocsfAt = ocsftype.Classes[i].Type(activity.ID), f.location(n)
			return nil
		}
		choices = append(choices, ocsftype.Key(activity.Name))
	}
	return f.errorf(fields["activity"], "%q is no activity of the OCSF class %s; choose from: %s", truncate(typedActivity), keys[i], strings.Join(choices, ", "))
}
