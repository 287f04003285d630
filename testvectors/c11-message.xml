<?xml version="1.0" encoding="utf-8"?>
<!-- The prefix xsi is undeclared, the version has leading zeros, and the filter list has four bytes. -->
<NotificationDescription NotificationType="3" MessageID="1048" Version="0001" Action="0"
    xmlns="urn:dvb:ipdc:notification:2008" xsi:schemaLocation="urn:dvb:ipdc:notification:2008 any.xsd">
  <NotificationPayloadRef>http://example.notif.com/noti</NotificationPayloadRef>
  <TimingInformation life_time="600000"/>
  <FilterElementList>AAEBBA==</FilterElementList>
</NotificationDescription>
