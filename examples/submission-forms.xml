<?xml version="1.0" encoding="UTF-8"?>
<input-forms>
  <form-definitions>
    <form name="cores">
      <row>
        <field>
          <dc-schema>dc</dc-schema>
          <dc-element>title</dc-element>
          <label>Title</label>
          <input-type>onebox</input-type>
          <hint>As it should be cited, with the years of the fieldwork.</hint>
          <required>Give the dataset a title.</required>
        </field>
      </row>
      <row>
        <field>
          <dc-schema>local</dc-schema>
          <dc-element>depth</dc-element>
          <label>Greatest depth</label>
          <input-type>onebox</input-type>
          <regex>\d+(\.\d+)? m</regex>
        </field>
        <field>
          <dc-schema>dc</dc-schema>
          <dc-element>type</dc-element>
          <label>Kind of data</label>
          <input-type value-pairs-name="kinds">dropdown</input-type>
        </field>
      </row>
    </form>
  </form-definitions>
  <form-value-pairs>
    <value-pairs value-pairs-name="kinds" dc-term="type">
      <pair><displayed-value>Measurements</displayed-value><stored-value>Dataset</stored-value></pair>
      <pair><displayed-value>Photographs</displayed-value><stored-value>Image</stored-value></pair>
    </value-pairs>
  </form-value-pairs>
</input-forms>
