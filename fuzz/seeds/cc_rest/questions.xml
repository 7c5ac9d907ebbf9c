<licenseclass><field id="commercial"><label>L &lt;b&gt;x</label><description>D</description><enum id="y"><label>Yes</label></enum></field></licenseclass>
