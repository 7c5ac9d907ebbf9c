<?xml version="1.0" encoding="UTF-8"?>
<!-- A made-up package with one file, from a repository that took it in long ago. -->
<mets xmlns="http://www.loc.gov/METS/" xmlns:xlink="http://www.w3.org/1999/xlink"
      xmlns:dim="http://www.dspace.org/xmlns/dspace/dim" ID="package" PROFILE="DSpace METS SIP Profile 1.0">
  <dmdSec ID="description">
    <mdWrap MDTYPE="OTHER" OTHERMDTYPE="DIM">
      <xmlData>
        <dim:dim>
          <dim:field mdschema="dc" element="title">Old bog maps</dim:field>
          <dim:field mdschema="dc" element="date" qualifier="accessioned">2013-05-06T08:00:00Z</dim:field>
        </dim:dim>
      </xmlData>
    </mdWrap>
  </dmdSec>
  <fileSec>
    <fileGrp USE="CONTENT">
      <file ID="file" MIMETYPE="text/xml"><FLocat LOCTYPE="URL" xlink:href="pom.xml"/></file>
    </fileGrp>
  </fileSec>
  <structMap TYPE="LOGICAL">
    <div DMDID="description" TYPE="DSpace Item"><div><fptr FILEID="file"/></div></div>
  </structMap>
</mets>
