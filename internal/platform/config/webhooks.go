package config

// Webhooks says where alerts are sent. Package notify reads the receivers, since only the commands that
// send or check them need their file.
type Webhooks struct {
	Receivers []Hidden `name:"webhooks" placeholder:"'NAME URL OPTION...'" help:"Receivers of alerts, each as a name, a URL, secret=whsec_BASE64 and, unless it is json, format=slack or format=ocsf, with spaces between."`
	File      string   `name:"webhooks-file" placeholder:"FILE" help:"Holds --webhooks, one receiver on each line. A changed URL, format or secret takes effect without a restart."`
}
