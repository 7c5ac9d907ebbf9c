<result><license-uri>http://creativecommons.org/licenses/by/4.0/</license-uri><license-name>N</license-name></result>
