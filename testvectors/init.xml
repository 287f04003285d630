<NotificationInitContainer xmlns="urn:dvb:ipdc:notification:2008"
    xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" NotificationType="300">
  <InitFragment InitFragmentID="urn:dvb:ipdc:2008:Notification:NIC:filtering">
    <FilterEnum enumID="regions">
      <FilterEnumItem itemID="7">North</FilterEnumItem>
      <FilterEnumItem itemID="8">South</FilterEnumItem>
    </FilterEnum>
    <FilterDefinition filterID="1" EnumIDRef="regions">
      <FilterName xml:lang="en">Region</FilterName>
      <FilterName xml:lang="es">Región</FilterName>
      <FilterDescription>Where it applies</FilterDescription>
    </FilterDefinition>
  </InitFragment>
  <InitFragment InitFragmentID="urn:example:other:timers" active_time="1"/>
  <InitFragment InitFragmentID="urn:dvb:ipdc:notification:2008:timers" active_time="30000" life_time="60000"/>
  <InitFragment InitFragmentID="urn:example:packing" xsi:type="CompressionInit" Name="ZLIB" Pointer="urn:ietf:rfc:1950"/>
  <InitFragment InitFragmentID="urn:dvb:ipdc:notification:2008:NIC:nt_information" Pointer="https://example.org/quiz"/>
</NotificationInitContainer>
