<digitalObject xmlns='info:fedora/fedora-system:def/foxml#' PID='easy-dataset:1'><datastream ID='EMD'><datastreamVersion CREATED='2020-01-01T00:00:00Z'><xmlContent>
<m:easymetadata xmlns:m='http://easy.dans.knaw.nl/easy/easymetadata/' xmlns:e='http://easy.dans.knaw.nl/easy/easymetadata/eas/' xmlns:t='http://purl.org/dc/terms/'><m:any><t:accessRights>NO_ACCESS</t:accessRights><e:available e:format='MILLISECOND'>2030-01-01T00:00:00.000+01:00</e:available></m:any></m:easymetadata>
</xmlContent></datastreamVersion></datastream></digitalObject>
