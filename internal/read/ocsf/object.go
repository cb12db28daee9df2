package ocsf

import "github.com/auditsink/auditsink/schemas"

// Object is an OCSF event. It has the attributes of all the classes, and each class sets only its own.
type Object struct {
	Time         int64  `json:"time"`
	CategoryUID  int    `json:"category_uid"`
	CategoryName string `json:"category_name"`
	ClassUID     int    `json:"class_uid"`
	ClassName    string `json:"class_name"`
	ActivityID   int    `json:"activity_id"`
	ActivityName string `json:"activity_name"`
	TypeUID      int    `json:"type_uid"`
	TypeName     string `json:"type_name"`
	SeverityID   int    `json:"severity_id"`
	Severity     string `json:"severity"`
	StatusID     int    `json:"status_id"`
	Status       string `json:"status"`
	StatusCode   string `json:"status_code,omitempty"`
	StatusDetail string `json:"status_detail,omitempty"`
	Message      string `json:"message,omitempty"`

	Actor       *actor       `json:"actor,omitempty"`
	SrcEndpoint *endpoint    `json:"src_endpoint,omitempty"`
	HTTPRequest *httpRequest `json:"http_request,omitempty"`
	Observables []observable `json:"observables,omitempty"`
	User        *party       `json:"user,omitempty"`
	Entity      *party       `json:"entity,omitempty"`
	Service     *named       `json:"service,omitempty"`
	App         *named       `json:"app,omitempty"`
	API         *api         `json:"api,omitempty"`
	Resources   []resource   `json:"resources,omitempty"`
	FindingInfo *findingInfo `json:"finding_info,omitempty"`
	IsAlert     bool         `json:"is_alert,omitempty"`

	Metadata metadata `json:"metadata"`
	Unmapped Unmapped `json:"unmapped"`
}

// Unmapped is the whole event. It repeats what has an attribute, so that a reader need not know the
// mapping to get the event back.
type Unmapped struct {
	*schemas.AuditEventV1
	Decrypted []string `json:"decrypted,omitempty"`
	// Remaining is for an export to say whether more events follow. OCSF allows it nowhere else.
	Remaining string `json:"remaining,omitempty"`
}

type metadata struct {
	Version          string   `json:"version"`
	Product          product  `json:"product"`
	UID              string   `json:"uid,omitempty"`
	OriginalEventUID string   `json:"original_event_uid,omitempty"`
	CorrelationUID   string   `json:"correlation_uid,omitempty"`
	EventCode        string   `json:"event_code"`
	Source           string   `json:"source,omitempty"`
	LogLevel         string   `json:"log_level,omitempty"`
	LoggedTime       int64    `json:"logged_time,omitempty"`
	Labels           []string `json:"labels,omitempty"`
}

type product struct {
	Name       string `json:"name"`
	VendorName string `json:"vendor_name"`
}

// named is a service or an application. OCSF requires a name or a uid.
type named struct {
	Name string `json:"name,omitempty"`
	UID  string `json:"uid,omitempty"`
}

type resource struct {
	named
	Type string `json:"type,omitempty"`
}

// party is a user or a managed entity.
type party struct {
	resource
	TypeID int `json:"type_id"`
}

type actor struct {
	User *party `json:"user"`
}

type endpoint struct {
	named
	IP   string `json:"ip,omitempty"`
	Port uint16 `json:"port,omitempty"`
}

type httpRequest struct {
	UserAgent string `json:"user_agent"`
}

type api struct {
	Operation string `json:"operation"`
}

type observable struct {
	Name   string `json:"name"`
	TypeID int    `json:"type_id"`
	Type   string `json:"type"`
	Value  string `json:"value"`
}

type findingInfo struct {
	UID           string    `json:"uid"`
	Title         string    `json:"title,omitempty"`
	Types         []string  `json:"types,omitempty"`
	Analytic      *analytic `json:"analytic,omitempty"`
	CreatedTime   int64     `json:"created_time,omitempty"`
	FirstSeenTime int64     `json:"first_seen_time,omitempty"`
	LastSeenTime  int64     `json:"last_seen_time,omitempty"`
	RelatedEvents []named   `json:"related_events,omitempty"`
}

type analytic struct {
	Name    string `json:"name"`
	TypeID  int    `json:"type_id"`
	Type    string `json:"type"`
	Version string `json:"version,omitempty"`
}
