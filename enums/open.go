package enums

// OpenLists returns the lists that also accept names that they lack, as a file spells them.
func (c *Catalog) OpenLists() (keys []string) {
	for _, l := range c.lists() {
		if l.open {
			keys = append(keys, l.key)
		}
	}
	return keys
}
