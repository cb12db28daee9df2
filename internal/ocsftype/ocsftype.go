// Package ocsftype lists the classes and activities of the Open Cybersecurity Schema Framework that
// auditsink writes. Catalogues are checked against this list, and read/ocsf fills each class's attributes.
package ocsftype

import (
	"slices"
	"strconv"
	"strings"
)

// Version is the version of OCSF that the list is taken from.
const Version = "1.8.0"

// The class_uid of each class.
const (
	BaseEvent            = 0
	DetectionFinding     = 2004
	AccountChange        = 3001
	Authentication       = 3002
	EntityManagement     = 3004
	ApplicationLifecycle = 6002
	APIActivity          = 6003
)

// Other is the activity_id, in every class, of what none of its activities describes.
const Other = 99

// Class is an event class.
type Class struct {
	UID            int
	Name, Category string
	// activities are the names of the activity_ids from 1 up.
	activities []string
}

const (
	identity    = "Identity & Access Management"
	application = "Application Activity"
)

// Classes are all the classes. Each is valid without a profile, and requires nothing that an event may lack.
var Classes = []Class{
	{BaseEvent, "Base Event", "Uncategorized", nil},
	{DetectionFinding, "Detection Finding", "Findings", []string{"Create", "Update", "Close"}},
	{AccountChange, "Account Change", identity, []string{"Create", "Enable", "Password Change", "Password Reset", "Disable", "Delete",
		"Attach Policy", "Detach Policy", "Lock", "MFA Factor Enable", "MFA Factor Disable", "Unlock"}},
	{Authentication, "Authentication", identity, []string{"Logon", "Logoff", "Authentication Ticket", "Service Ticket Request",
		"Service Ticket Renew", "Preauth", "Account Switch"}},
	{EntityManagement, "Entity Management", identity, []string{"Create", "Read", "Update", "Delete", "Move", "Enroll", "Unenroll",
		"Enable", "Disable", "Activate", "Deactivate", "Suspend", "Resume"}},
	{ApplicationLifecycle, "Application Lifecycle", application, []string{"Install", "Remove", "Start", "Stop", "Restart", "Enable", "Disable", "Update"}},
	{APIActivity, "API Activity", application, []string{"Create", "Read", "Update", "Delete"}},
}

// Type is a type_uid: a class_uid times 100, plus an activity_id. Zero stands for none.
type Type int

// Type returns the type of one of the class's activities.
func (c Class) Type(activityID int) Type { return Type(c.UID*100 + activityID) }

// Activity is what happened, within a class.
type Activity struct {
	ID   int
	Name string
}

// Activities returns the class's activities, with Other last.
func (c Class) Activities() (all []Activity) {
	for i, name := range c.activities {
		all = append(all, Activity{i + 1, name})
	}
	return append(all, Activity{Other, "Other"})
}

// Split returns a type's class and activity, and false if they are not in the list.
func (t Type) Split() (Class, Activity, bool) {
	i, id := slices.IndexFunc(Classes, func(c Class) bool { return c.UID == int(t)/100 }), int(t)%100
	switch {
	case i >= 0 && id == Other:
		return Classes[i], Activity{Other, "Other"}, true
	case i >= 0 && id >= 1 && id <= len(Classes[i].activities):
		return Classes[i], Activity{id, Classes[i].activities[id-1]}, true
	}
	return Class{}, Activity{}, false
}

// Key returns a name as a catalogue spells it, such as entity_management.
func Key(name string) string {
	return strings.NewReplacer(" ", "_", "-", "_").Replace(strings.ToLower(name))
}

// Means reports whether what a user typed is the name or the number of a class or an activity.
func Means(typed, name string, number int) bool {
	return Key(typed) == Key(name) || typed == strconv.Itoa(number)
}
