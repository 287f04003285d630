<?xml version="1.0" encoding="UTF-8"?>
<alert>Flood warning: leave the river banks</alert>
