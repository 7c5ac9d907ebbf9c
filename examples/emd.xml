<?xml version="1.0" encoding="UTF-8"?>
<emd:easymetadata xmlns:emd="http://easy.dans.knaw.nl/easy/easymetadata/"
                  xmlns:eas="http://easy.dans.knaw.nl/easy/easymetadata/eas/"
                  xmlns:dc="http://purl.org/dc/elements/1.1/" xmlns:dct="http://purl.org/dc/terms/">
  <emd:title><dc:title>Interviews in the cafés of Súdwest-Fryslân</dc:title></emd:title>
  <emd:creator>
    <eas:creator>
      <eas:initials>A.</eas:initials>
      <eas:prefix>van</eas:prefix>
      <eas:surname>Voorbeeld</eas:surname>
      <eas:organization>Example Institute</eas:organization>
    </eas:creator>
  </emd:creator>
  <emd:date>
    <eas:created eas:format="YEAR">2019-01-01T00:00:00.000+01:00</eas:created>
    <eas:available eas:format="DAY">2095-06-01T00:00:00.000+02:00</eas:available>
    <eas:dateSubmitted eas:format="DAY">2026-03-02T09:30:00.000+01:00</eas:dateSubmitted>
  </emd:date>
  <emd:identifier>
    <dc:identifier eas:scheme="DMO_ID">easy-dataset:17</dc:identifier>
    <dc:identifier eas:scheme="DOI" eas:identification-system="https://doi.org">10.5072/example-17</dc:identifier>
  </emd:identifier>
  <emd:rights>
    <dct:accessRights>REQUEST_PERMISSION</dct:accessRights>
    <dct:license>accept</dct:license>
  </emd:rights>
  <emd:audience><dct:audience>easy-discipline:2</dct:audience></emd:audience>
</emd:easymetadata>
